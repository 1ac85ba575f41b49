#include "daemon/base/counters.h"

#include "lib/base/clock.h"

const uint64_t histogram_bounds_ns[HISTOGRAM_BOUNDS] = {
    10000,   25000,    50000,    100000,   250000,    500000,    1000000,    2500000,
    5000000, 10000000, 25000000, 50000000, 100000000, 250000000, 1000000000, 5000000000,
};

static void observe(struct histogram *histogram, uint64_t ns, uint64_t times)
{
    size_t bucket = 0;

    while (bucket < HISTOGRAM_BOUNDS && ns > histogram_bounds_ns[bucket])
        bucket++;
    histogram->counts[bucket] += times;
    histogram->sum += 1e-9 * (double)ns * (double)times;
}

void counters_begin_turn(struct counters *counters, uint64_t now_ns, bool committing)
{
    counters->turn_began_ns = now_ns;
    if (committing)
        return;
    counters->held.since_ns = counters->queued_since_ns ? counters->queued_since_ns : now_ns;
    counters->queued_since_ns = 0;
}

void counters_end_turn(struct counters *counters)
{
    if (counters->prompt.size == 0 && counters->released.size == 0)
        return;
    uint64_t now = monotonic_ns();
    if (counters->prompt.size > 0)
        observe(&counters->decision_time, now - counters->turn_began_ns, counters->prompt.size);
    if (counters->released.size > 0)
        observe(&counters->decision_time, now - counters->released.since_ns,
                counters->released.size);
    counters->prompt.size = counters->released.size = 0;
}

static void forget_held(struct counters *counters)
{
    while (counters->n_held_cells > 0)
        counters->held_requests[counters->held_cells[--counters->n_held_cells]] = 0;
    counters->held.size = 0;
}

void counters_begin_commit(struct counters *counters)
{
    counters->commit_began_ns = monotonic_ns();
}

void counters_end_commit(struct counters *counters, uint64_t now_ns, bool failed)
{
    observe(&counters->commit_time, now_ns - counters->commit_began_ns, 1);
    if (failed) {
        counters->failed_commits++;
        forget_held(counters);
    }
}

void counters_release(struct counters *counters)
{
    for (size_t i = 0; i < counters->n_held_cells; i++) {
        size_t cell = counters->held_cells[i];
        counters->requests[cell] += counters->held_requests[cell];
    }
    if (counters->released.size == 0)
        counters->released.since_ns = counters->held.since_ns;
    counters->released.size += counters->held.size;
    forget_held(counters);
}
