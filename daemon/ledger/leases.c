#include "daemon/ledger/leases.h"

#include <stdlib.h>

#include "lib/base/memory.h"

/* Four children fill a cache line, and halve the reservations that a removal has to touch. */
#define ARITY 4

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

static uint64_t deadline_of(const struct leases *leases, const struct reservation *reservation)
{
    uint64_t queued = leases->heap[reservation->lease_rank].deadline;
    uint64_t restarted = leases->restarted + reservation->lease_ms;

    return queued > restarted ? queued : restarted;
}

void leases_add(struct leases *leases, struct reservation *reservation, uint64_t now)
{
    if (!reservation->lease_ms)
        return;
    leases->heap = xgrow(leases->heap, leases->count, &leases->capacity, sizeof *leases->heap);
    reservation->lease_rank = (uint32_t)leases->count++;
    leases_renew(leases, reservation, now);
}

void leases_remove(struct leases *leases, const struct reservation *reservation)
{
    if (reservation->lease_ms && reservation->lease_rank != --leases->count)
        sift(leases, reservation->lease_rank, leases->heap[leases->count]);
}

void leases_renew(struct leases *leases, struct reservation *reservation, uint64_t now)
{
    if (reservation->lease_ms)
        sift(leases, reservation->lease_rank,
             (struct lease){now + reservation->lease_ms, reservation});
}

void leases_restart(struct leases *leases, uint64_t now)
{
    leases->restarted = now;
}

uint32_t leases_left(const struct leases *leases, const struct reservation *reservation,
                     uint64_t now)
{
    uint64_t deadline = reservation->lease_ms ? deadline_of(leases, reservation) : 0;

    return deadline > now ? (uint32_t)(deadline - now) : 0;
}

uint64_t leases_next(const struct leases *leases)
{
    /* The clock is read in whole milliseconds, and a lease must never fall short. */
    return leases->count ? leases->heap[0].deadline + 1 : NEVER;
}

struct reservation *leases_first_due(struct leases *leases, uint64_t now)
{
    struct reservation *first = leases->heap[0].reservation;
    uint64_t deadline = deadline_of(leases, first);

    if (deadline < now)
        return first;
    sift(leases, 0, (struct lease){deadline, first});
    return NULL;
}

void leases_clear(struct leases *leases)
{
    free(leases->heap);
}
