/*
 * When each lease runs out: a heap ordered by deadline, in which every reservation knows its own
 * position. Times are milliseconds on the monotonic clock.
 */
#ifndef DAEMON_LEDGER_LEASES_H
#define DAEMON_LEDGER_LEASES_H

#include "daemon/base/turn.h"
#include "daemon/ledger/reservation.h"

/* All zeros is an empty queue. */
struct leases {
    struct lease *heap;
    size_t count;
    size_t capacity;
    uint64_t restarted; /* no lease began before this */
};

/* These do nothing for a reservation without a lease. */
void leases_add(struct leases *leases, struct reservation *reservation, uint64_t now);
void leases_remove(struct leases *leases, const struct reservation *reservation);
void leases_renew(struct leases *leases, struct reservation *reservation, uint64_t now);

/* Starts every lease again in full, in constant time. */
void leases_restart(struct leases *leases, uint64_t now);

/* 0 for a reservation without a lease. */
uint32_t leases_left(const struct leases *leases, const struct reservation *reservation,
                     uint64_t now);

/* No lease runs out before this. NEVER if there is none. */
uint64_t leases_next(const struct leases *leases);

/*
 * Call once leases_next() has passed. Returns the reservation that has run out, still queued, or
 * NULL if the first lease turned out to have been restarted.
 */
struct reservation *leases_first_due(struct leases *leases, uint64_t now);

void leases_clear(struct leases *leases);

#endif
