/*
 * The tariffs of one configuration: one for each class and size of link, however many links have
 * that size. A reload takes over those that have not changed.
 */
#ifndef DAEMON_LEDGER_PRICES_H
#define DAEMON_LEDGER_PRICES_H

#include <stdatomic.h>

#include "daemon/base/memory_limit.h"
#include "lib/admit/tariff.h"

struct price {
    const struct link_spec *link;
    uint16_t class_id;
    uint8_t queue;
    const struct source *source;
    bool unchanged; /* the class is as in the earlier list, whose tariff will do */
    struct tariff *tariff;
};

struct price_list {
    struct price *prices;
    size_t n_prices;
    size_t capacity;
    /* Set by prices_plan(). */
    size_t n_computed; /* those that the earlier list does not have */
    size_t new_bytes;  /* what they will take */
    size_t bytes;      /* what all take */
    double effort;     /* seconds to work out all, by estimate */
};

/* Asks for a tariff. Asking twice is harmless. */
void prices_want(struct price_list *list, struct price price);

/* Takes over the tariffs that `before` has, which may be NULL, and adds up what the rest need. */
void prices_plan(struct price_list *list, const struct price_list *before);

/* Makes the rest, which is slow. False if it was told to stop. */
bool prices_compute(struct price_list *list, const atomic_bool *stop);

/* For every tariff of the daemon's, so that its memory is counted. `stop` may be NULL. */
static inline struct pricing counted_pricing(const atomic_bool *stop)
{
    return (struct pricing){stop, &memory_used[MEMORY_TARIFFS], NULL};
}

const struct tariff *prices_find(const struct price_list *list, const struct link_spec *link,
                                 uint16_t class_id, size_t queue);
void prices_clear(struct price_list *list);

#endif
