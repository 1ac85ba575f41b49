/*
 * What the daemon has done since it started, for the metrics. The event loop owns it.
 *
 * Counting a request reads no clock: all requests of one turn, or of one commit, get the same
 * times. A request whose reply is held for a commit is counted only if that commit succeeds,
 * because otherwise it is served, and counted, again.
 */
#ifndef DAEMON_BASE_COUNTERS_H
#define DAEMON_BASE_COUNTERS_H

#include "proto/protocol.h"

#define COUNTED_TYPES 40 /* of requests; any higher counts as type 0 */
#define COUNTED_STATUSES (WIRE_UNAVAILABLE + 1)
#define COUNTED_CELLS (COUNTED_TYPES * COUNTED_STATUSES)
#define HISTOGRAM_BOUNDS 16

extern const uint64_t histogram_bounds_ns[HISTOGRAM_BOUNDS];

struct histogram {
    uint64_t counts[HISTOGRAM_BOUNDS + 1]; /* not cumulative; the last has no bound */
    double sum;                            /* seconds */
};

/* Decisions whose replies leave together, and so took the same time. */
struct reply_group {
    uint64_t size;
    uint64_t since_ns;
};

/* Why a connection was closed before it could ask anything. */
enum reject {
    REJECT_LIMIT,
    REJECT_HANDSHAKE,
    REJECT_COUNT,
};

struct counters {
    const char *request_names[COUNTED_TYPES]; /* from the table of requests; NULL for no type */
    uint64_t requests[COUNTED_CELLS];         /* by counted_cell() */
    uint64_t rejected_clients[REJECT_COUNT];
    uint64_t closed_clients;    /* for the memory that they took */
    uint64_t quota_refusals[2]; /* for the number of reservations, and for their rate */
    uint64_t failed_commits;
    uint64_t refits_adopted, refits_failed;
    uint64_t reloads[WIRE_RELOAD_BAD_FILE + 1]; /* by outcome */
    struct histogram decision_time;
    struct histogram commit_time;

    uint64_t held_requests[COUNTED_CELLS];
    uint16_t held_cells[COUNTED_CELLS]; /* those that are not 0 */
    size_t n_held_cells;

    uint64_t turn_began_ns;
    uint64_t commit_began_ns;
    uint64_t queued_since_ns;    /* of the first change that waits for the store, or 0 */
    struct reply_group prompt;   /* answered in this turn with no commit */
    struct reply_group held;     /* waiting for their commit */
    struct reply_group released; /* committed, and leaving in this turn */
};

static inline size_t counted_cell(unsigned type, unsigned status)
{
    return (type < COUNTED_TYPES ? type : 0) * COUNTED_STATUSES + status;
}

/* A `timed` request also goes into the histogram of decision times. */
static inline void count_request(struct counters *counters, size_t cell, bool timed, bool held)
{
    if (!held)
        counters->requests[cell]++;
    else if (counters->held_requests[cell]++ == 0)
        counters->held_cells[counters->n_held_cells++] = (uint16_t)cell;
    (held ? &counters->held : &counters->prompt)->size += timed;
}

/* A change has to wait for the commit under way, and that wait is part of its decision time. */
static inline void count_wait(struct counters *counters)
{
    if (!counters->queued_since_ns)
        counters->queued_since_ns = counters->turn_began_ns;
}

void counters_begin_turn(struct counters *counters, uint64_t now_ns, bool committing);
void counters_end_turn(struct counters *counters);

void counters_begin_commit(struct counters *counters);
void counters_end_commit(struct counters *counters, uint64_t now_ns, bool failed);

/* Counts the held requests, whose replies may now go. */
void counters_release(struct counters *counters);

#endif
