/*
 * When each lease runs out: a heap ordered by deadline, in which every reservation knows its own
 * position. Times are milliseconds on the lease clock.
 *
 * A short lease starts again in full after a restart or takeover, so renewing it writes nothing. A
 * long lease has its deadline in the journal. Once it is renewed, that is rounded up to a twentieth
 * of its length, and only a renewal that passes the rounded deadline has to be stored.
 */
#ifndef DAEMON_LEDGER_LEASES_H
#define DAEMON_LEDGER_LEASES_H

#include "daemon/base/turn.h"
#include "daemon/ledger/lease_clock.h"
#include "daemon/ledger/reservation.h"

#define SHORT_LEASE_MS 600000 /* the longest that is short */

/* All zeros is an empty queue. */
struct leases {
    struct lease_clock clock;
    struct lease *heap;
    size_t count;
    size_t capacity;
    size_t n_long;
    uint64_t restarted; /* no short lease began before this */

    /* The slots of reservations with `renewal_unstored`, oldest first. Some may have ended. */
    uint32_t *renewed;
    size_t n_renewed;
    size_t renewed_capacity;
};

static inline bool has_long_lease(const struct reservation *reservation)
{
    return reservation->lease_ms > SHORT_LEASE_MS;
}

/* These do nothing for a reservation without a lease. A deadline of 0 gives the full length. */
void leases_add(struct leases *leases, struct reservation *reservation, uint64_t deadline);
void leases_remove(struct leases *leases, const struct reservation *reservation);
void leases_renew(struct leases *leases, struct reservation *reservation);

/* Starts the clock, and every short lease again in full, in constant time. */
void leases_restart(struct leases *leases);

/* Both are 0 for a reservation without a lease. */
uint64_t leases_deadline(const struct leases *leases, const struct reservation *reservation);
uint32_t leases_left(const struct leases *leases, const struct reservation *reservation);

/* The deadline for the journal, which is never earlier than the real one. 0 unless it is long. */
uint64_t leases_stored_deadline(const struct leases *leases, const struct reservation *reservation);

/* No lease runs out before this time on the monotonic clock. NEVER if there is none. */
uint64_t leases_next(const struct leases *leases);

/*
 * Call once leases_next() has come. Returns the reservation that has run out, still queued, or
 * NULL if the first lease turned out to have been restarted.
 */
struct reservation *leases_first_due(struct leases *leases);

void leases_clear(struct leases *leases);

#endif
