/*
 * What the daemon has done since it started. The event loop owns it. Counting a request reads no
 * clock: the requests of one turn, or of one commit, share their times.
 */
#ifndef DAEMON_COUNTERS_H
#define DAEMON_COUNTERS_H

#include "proto/protocol.h"

#define COUNTED_TYPES 32 /* any other counts as type 0 */
#define COUNTED_STATUSES (WIRE_UNAVAILABLE + 1)
#define COUNTED_CELLS (COUNTED_TYPES * COUNTED_STATUSES)
#define HISTOGRAM_BOUNDS 16

extern const uint64_t histogram_bounds_ns[HISTOGRAM_BOUNDS];

struct histogram {
    uint64_t counts[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no bound */
    double sum;                            /* seconds */
};

/* Decisions whose replies leave together. */
struct cohort {
    uint64_t size;
    uint64_t since_ns;
};

/* Why a connection was closed before it could ask anything. */
enum rebuff {
    REBUFF_LIMIT,
    REBUFF_HANDSHAKE,
    REBUFF_COUNT,
};

struct counters {
    uint64_t requests[COUNTED_CELLS]; /* by counted_cell() */
    uint64_t expiries;
    uint64_t rebuffs[REBUFF_COUNT];
    uint64_t failed_commits;
    struct histogram decision_time;
    struct histogram commit_time;

    /* These count only if their commit succeeds: otherwise the requests are served again. */
    uint64_t held_requests[COUNTED_CELLS];
    uint16_t held_cells[COUNTED_CELLS]; /* those that are not 0 */
    size_t n_held_cells;
    uint64_t held_expiries;

    uint64_t turn_began_ns;
    uint64_t commit_began_ns;
    uint64_t queued_since_ns; /* of the first change that waits for the store, or 0 */
    struct cohort prompt, held, released;
};

static inline size_t counted_cell(unsigned type, unsigned status)
{
    return (type < COUNTED_TYPES ? type : 0) * COUNTED_STATUSES + status;
}

static inline void count_request(struct counters *counters, unsigned type, unsigned status,
                                 bool held)
{
    size_t cell = counted_cell(type, status);

    if (!held)
        counters->requests[cell]++;
    else if (counters->held_requests[cell]++ == 0)
        counters->held_cells[counters->n_held_cells++] = (uint16_t)cell;
    if ((type >= WIRE_ADMIT && type <= WIRE_RENEW) || type == WIRE_FORCE_ADMIT ||
        type == WIRE_FORCE_MODIFY)
        (held ? &counters->held : &counters->prompt)->size++;
}

/* A change has to wait for the commit under way. */
static inline void count_wait(struct counters *counters)
{
    if (!counters->queued_since_ns)
        counters->queued_since_ns = counters->turn_began_ns;
}

void counters_begin_turn(struct counters *counters, uint64_t now_ns, bool committing);
void counters_end_turn(struct counters *counters);

void counters_begin_commit(struct counters *counters);
void counters_end_commit(struct counters *counters, uint64_t now_ns, bool failed);

/* The held replies may go. */
void counters_release(struct counters *counters);

#endif
