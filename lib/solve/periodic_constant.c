/* Like periodic sources at a constant rate, perhaps beside constant fluid. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/periodic.h"
#include "lib/solve/periodic_ndd1.h"
#include "lib/solve/product.h"
#include "lib/solve/rates.h"

#define MAX_STREAMS 1e8 /* beyond it, the terms' logarithms lose too many digits */
#define GRAIN 1024

struct streams {
    struct ndd1 queue; /* on the capacity that the fluid leaves */
    double packet, capacity, mean;
    double fluid_share; /* of the bits */
};

static bool find_streams(const struct queue_problem *problem, struct streams *streams,
                         struct error *error)
{
    struct product product = product_of(problem);
    double fluid = 0, rate = 0, count = 0;
    size_t periodic = 0, others = 0;

    *streams = (struct streams){.capacity = problem->capacity, .mean = product.mean};
    for (const struct factor *f = product.factors; f < product.factors + product.n_factors; f++) {
        if (f->states == 1 && f->part->arrivals.kind == ARRIVALS_FLUID) {
            fluid += f->count * f->part->rates[0];
        } else if (f->states == 1 && f->part->arrivals.kind == ARRIVALS_PERIODIC) {
            periodic++;
            rate = f->part->rates[0];
            count = f->count;
            streams->packet = f->part->arrivals.packet;
        } else {
            others++;
        }
    }
    product_clear(&product);
    if (periodic != 1 || others > 0 || rate == 0)
        return fail(error, "it takes like periodic sources at a constant rate; use --method "
                           "periodic or mixed");
    if (count > MAX_STREAMS)
        return fail(error, "it takes at most %.0f sources; use --method fluid", MAX_STREAMS);
    streams->queue = (struct ndd1){count, fmax((problem->capacity - fluid) / rate, count), GRAIN};
    streams->fluid_share = fluid / streams->mean;
    return true;
}

static bool suits(const struct queue_problem *problem, struct error *error)
{
    struct streams streams;

    return find_streams(problem, &streams, error);
}

static double backlog_tail(const void *state, double bits)
{
    const struct streams *streams = state;

    return ndd1_tail(streams->queue, bits / streams->packet);
}

static double wait_tail(const void *state, double seconds)
{
    const struct streams *streams = state;
    double bits = seconds * streams->capacity, share = streams->fluid_share;

    return (1 - share) * ndd1_tail(ndd1_others(streams->queue), bits / streams->packet) +
           (share > 0 ? share * backlog_tail(state, bits) : 0);
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct streams streams;

    if (!find_streams(problem, &streams, error))
        return false;
    double share = streams.fluid_share, excess = fmax(1 - streams.capacity / streams.mean, 0);
    double found =
        (1 - share) * ndd1_mean(ndd1_others(streams.queue)) + share * ndd1_mean(streams.queue);
    double dropped = (1 - share) * ndd1_loss(streams.queue, problem->buffer / streams.packet);

    solution->exact = true;
    solution->mean_wait = found * streams.packet / streams.capacity;
    solution->decay = INFINITY;
    solution->loss = fmax(excess, dropped);
    solution->loss_approximate = dropped > 0 && problem->buffer >= streams.packet;
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = wait_tail;
    solution->state = xmemdup(&streams, sizeof streams);
    solution->free_state = free;
    return true;
}

const struct solver ndd1_solver = {
    .name = "ndd1",
    .summary = "nD/D/1, averaged over the sources' phases",
    .suits = suits,
    .solve = solve,
};

bool ndd1_transient(const struct queue_problem *problem, struct transient *transient,
                    struct error *error)
{
    struct streams streams;

    if (!find_streams(problem, &streams, error))
        return false;
    double fluid = transient->start + (streams.mean - streams.capacity) * transient->after;
    if (!problem_is_stable(problem)) {
        transient->mean_backlog = fluid;
        transient->overflow = fluid > problem->buffer;
        transient->exact = false;
        return true;
    }
    double rate = streams.mean * (1 - streams.fluid_share) / streams.queue.streams;
    double periods = transient->after * rate / streams.packet;
    transient->mean_backlog =
        streams.packet * ndd1_mean_above(streams.queue, fluid / streams.packet);
    transient->overflow = fluid > problem->buffer ? 1 : backlog_tail(&streams, problem->buffer);
    transient->exact = periods > 0.5 && fabs(periods - round(periods)) < 1e-9;
    return true;
}
