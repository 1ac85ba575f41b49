/*
 * What each owner holds, for its quota. Every owner is counted, with or without one, so a reload
 * can bring in quotas without visiting the reservations. The empty owner is an owner like any
 * other.
 */
#ifndef DAEMON_LEDGER_OWNERS_H
#define DAEMON_LEDGER_OWNERS_H

#include "daemon/ledger/reservation.h"

struct owner {
    struct wire_str name;
    size_t slot;
    uint64_t reservations;
    weight_t rates; /* bit/s, of the streams that name their rate */

    /* The others go by their class's mean, which a reload may change. */
    size_t n_classes;
    struct owned_class *classes;
};

/* All zeros is empty. An owner keeps its slot for as long as it holds something. */
struct owners {
    void *tree;
    struct owner *last_used;
    size_t count;
    struct owner **slots; /* NULL where one is vacant */
    size_t n_slots, slots_capacity;
    size_t *vacant;
    size_t n_vacant, vacant_capacity;
};

void owners_add(struct owners *owners, const struct reservation *reservation);
void owners_remove(struct owners *owners, const struct reservation *reservation);
void owners_clear(struct owners *owners);

/* NULL for one that holds nothing. */
const struct owner *owners_find(const struct owners *owners, struct wire_str name);

/* Summed mean rates in bit/s, by the declared models. A stream counts once, however long its path.
 */
double owner_rate(const struct owner *owner, const struct network *network);
double reservation_rate(const struct reservation *reservation, const struct network *network);

static inline double stream_rate(const struct stream_terms *stream, const struct network *network)
{
    return stream->count *
           (stream->rate > 0 ? (double)stream->rate : network->own_rates[stream->class_id]);
}

/* NULL if the owner has none. */
const struct owner_quota *owner_quota(const struct network *network, struct wire_str name);

/* What a reservation of the owner's may still take, in place of `old`, which may be NULL. */
struct quota_left {
    bool reservation;
    double rate; /* never less than what it replaces, so that an owner over its quota can shrink */
};

struct quota_left owner_quota_left(const struct owners *owners, const struct network *network,
                                   struct wire_str name, const struct reservation *old);

#endif
