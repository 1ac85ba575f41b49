#include "daemon/ledger/leases.h"

#include <stdlib.h>

#include "lib/base/memory.h"

/* Four children fill a cache line, and halve the reservations that a removal has to touch. */
#define ARITY 4

#define STORED_STEPS 20 /* in the length of a long lease; see leases.h */

struct lease {
    uint64_t deadline; /* leases_restart() may have put the real one later */
    struct reservation *reservation;
};

static void put(struct leases *leases, size_t rank, struct lease lease)
{
    leases->heap[rank] = lease;
    lease.reservation->lease_rank = (uint32_t)rank;
}

static size_t earliest_child(const struct leases *leases, size_t rank)
{
    size_t first = ARITY * rank + 1;
    size_t earliest = first;

    for (size_t i = first + 1; i < first + ARITY && i < leases->count; i++) {
        if (leases->heap[i].deadline < leases->heap[earliest].deadline)
            earliest = i;
    }
    return earliest;
}

/* Fills the hole at `rank` with `lease`, moving it up or down to where it belongs. */
static void sift(struct leases *leases, size_t rank, struct lease lease)
{
    while (rank > 0 && leases->heap[(rank - 1) / ARITY].deadline > lease.deadline) {
        put(leases, rank, leases->heap[(rank - 1) / ARITY]);
        rank = (rank - 1) / ARITY;
    }
    for (;;) {
        size_t child = earliest_child(leases, rank);
        if (child >= leases->count || leases->heap[child].deadline >= lease.deadline)
            break;
        put(leases, rank, leases->heap[child]);
        rank = child;
    }
    put(leases, rank, lease);
}

uint64_t leases_deadline(const struct leases *leases, const struct reservation *reservation)
{
    if (!reservation->lease_ms)
        return 0;
    uint64_t queued = leases->heap[reservation->lease_rank].deadline;
    uint64_t restarted = leases->restarted + reservation->lease_ms;

    return has_long_lease(reservation) || queued > restarted ? queued : restarted;
}

uint64_t leases_stored_deadline(const struct leases *leases, const struct reservation *reservation)
{
    if (!has_long_lease(reservation))
        return 0;
    uint64_t step = reservation->renewed ? reservation->lease_ms / STORED_STEPS : 1;

    return (leases_deadline(leases, reservation) + step - 1) / step * step;
}

void leases_add(struct leases *leases, struct reservation *reservation, uint64_t deadline)
{
    if (!reservation->lease_ms)
        return;
    leases->heap = xgrow(leases->heap, leases->count, &leases->capacity, sizeof *leases->heap);
    leases->n_long += has_long_lease(reservation);
    sift(leases, leases->count++,
         (struct lease){deadline ? deadline : leases->clock.now + reservation->lease_ms,
                        reservation});
}

void leases_remove(struct leases *leases, const struct reservation *reservation)
{
    leases->n_long -= has_long_lease(reservation);
    if (reservation->lease_ms && reservation->lease_rank != --leases->count)
        sift(leases, reservation->lease_rank, leases->heap[leases->count]);
}

void leases_renew(struct leases *leases, struct reservation *reservation)
{
    if (!reservation->lease_ms)
        return;
    uint64_t stored = leases_stored_deadline(leases, reservation);

    sift(leases, reservation->lease_rank,
         (struct lease){leases->clock.now + reservation->lease_ms, reservation});
    reservation->renewed = true;
    if (reservation->renewal_unstored || leases_stored_deadline(leases, reservation) == stored)
        return;
    reservation->renewal_unstored = true;
    leases->renewed = xgrow(leases->renewed, leases->n_renewed, &leases->renewed_capacity,
                            sizeof *leases->renewed);
    leases->renewed[leases->n_renewed++] = reservation->slot;
}

void leases_restart(struct leases *leases)
{
    lease_clock_start(&leases->clock);
    leases->restarted = leases->clock.now;
}

uint32_t leases_left(const struct leases *leases, const struct reservation *reservation)
{
    uint64_t deadline = leases_deadline(leases, reservation);
    uint64_t left = deadline > leases->clock.now ? deadline - leases->clock.now : 0;

    /* A deadline that was rounded up for the journal may be further off than the lease is long. */
    return left < reservation->lease_ms ? (uint32_t)left : reservation->lease_ms;
}

uint64_t leases_next(const struct leases *leases)
{
    const struct lease_clock *clock = &leases->clock;

    if (leases->count == 0)
        return NEVER;
    /* The clock is read in whole milliseconds, and a lease must never fall short. */
    uint64_t due = leases->heap[0].deadline + 1;
    return clock->ticked_at + (due > clock->now ? due - clock->now : 0);
}

struct reservation *leases_first_due(struct leases *leases)
{
    struct reservation *first = leases->heap[0].reservation;
    uint64_t deadline = leases_deadline(leases, first);

    if (deadline < leases->clock.now)
        return first;
    sift(leases, 0, (struct lease){deadline, first});
    return NULL;
}

void leases_clear(struct leases *leases)
{
    free(leases->renewed);
    free(leases->heap);
}
