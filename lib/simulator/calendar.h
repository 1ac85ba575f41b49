/*
 * The simulator's event calendar: the next event of each of a fixed number of owners, in a
 * tournament tree whose nodes hold the losers. Unlike a heap it has no branch to mispredict, and
 * knows every address that it will read before it reads any.
 */
#ifndef LIB_SIMULATOR_CALENDAR_H
#define LIB_SIMULATOR_CALENDAR_H

#include <stddef.h>
#include <stdint.h>

/* Times are not negative, so they sort as their bits do. */
struct event {
    union {
        double time;
        uint64_t order;
    };
    uint64_t owner;
};

struct calendar {
    size_t size;          /* a power of 2, so that every path is as long */
    struct event *losers; /* the parent of node i is i / 2; owner i starts at node size + i */
};

/* Every time starts as infinity. */
struct calendar calendar_new(size_t owners);
void calendar_clear(struct calendar *calendar);

/* Set every owner's time, and then start, which returns the earliest. */
void calendar_set(struct calendar *calendar, size_t owner, double time);
struct event calendar_start(struct calendar *calendar);

/* Takes the earliest event with its new time, and returns the earliest after that change. */
static inline struct event calendar_next(const struct calendar *calendar, struct event moved)
{
    struct event *losers = calendar->losers;
    uint64_t order = moved.order, owner = moved.owner;

    for (size_t node = (calendar->size + owner) / 2; node > 0; node /= 2) {
        uint64_t rival = losers[node].order;
        uint64_t swap = (losers[node].owner ^ owner) & -(uint64_t)(rival < order);
        losers[node].order = rival > order ? rival : order;
        losers[node].owner ^= swap;
        order = rival < order ? rival : order;
        owner ^= swap;
    }
    return (struct event){.order = order, .owner = owner};
}

#endif
