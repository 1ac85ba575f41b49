#include "lib/solve/periodic/ndd1.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/common/product.h"
#include "lib/solve/common/rates.h"

/* A sum ends when the rest is below its rounding error. */
#define NEGLIGIBLE 1e-16
/* Of Simpson's rule. The tail has a corner at each whole packet, so it takes many. */
#define INTERVALS 1024
/* Beyond it, the terms' logarithms lose too many digits. */
#define MAX_STREAMS 1e8
/* For struct ndd1: a relative error of about 1e-6. */
#define GRAIN 1024

struct ndd1 ndd1_others(struct ndd1 queue)
{
    queue.streams = fmax(queue.streams - 1, 0);
    return queue;
}

static double log_choose(double n, double k)
{
    int sign;

    return lgamma_r(n + 1, &sign) - lgamma_r(k + 1, &sign) - lgamma_r(n - k + 1, &sign);
}

/*
 * Akar (3.3), at any level x and with the factor that the thesis misprints:
 * Σ over x < k ≤ n of (R − n + x)/(R − k + x) × C(n, k) pᵏ (1 − p)ⁿ⁻ᵏ, where p = (k − x)/R.
 * Far from both ends the terms are smooth, and the trapezoidal rule skips some.
 */
double ndd1_tail(struct ndd1 queue, double level)
{
    double n = queue.streams, period = queue.period;
    double k = floor(level) + 1, stride = 1, sum = 0;

    if (level < 0)
        return 1;
    if (level == 0 || k > n)
        return level == 0 ? fmin(n / period, 1) : 0;
    for (double choose = log_choose(n, k); k <= n;) {
        double p = (k - level) / period, before = stride;
        double term = k == n ? pow(p, n)
                             : (period - n + level) / (period - k + level) *
                                   exp(choose + k * log(p) + (n - k) * log1p(-p));
        stride = 1 + floor(fmin(k - level, n - k) / queue.grain);
        sum += term * (before + stride) / 2;
        if (term * n < NEGLIGIBLE * sum || k == n)
            break;
        choose = stride == 1 ? choose + log((n - k) / (k + 1)) : log_choose(n, k + stride);
        k += stride;
    }
    return fmin(sum, 1);
}

/* ½ Σ over k ≥ 1 of n!/((n − k)! Rᵏ), which is the integral of the tail. */
double ndd1_mean(struct ndd1 queue)
{
    double sum = 0, term = 1, left = queue.streams;

    while (left > 0 && term > NEGLIGIBLE * sum) {
        term *= left-- / queue.period;
        sum += term;
    }
    return sum / 2;
}

/* Simpson's rule in the square root of the height, which crowds the points where the tail falls. */
double ndd1_mean_above(struct ndd1 queue, double floor)
{
    double span = 1, sum = 0;

    if (floor <= 0)
        return ndd1_mean(queue);
    while (ndd1_tail(queue, floor + span) > NEGLIGIBLE)
        span *= 2;
    for (int i = 1; i < INTERVALS; i++) {
        double root = (double)i / INTERVALS;
        sum += (i % 2 ? 4 : 2) * 2 * root * ndd1_tail(queue, floor + span * root * root);
    }
    return floor + sum * span / (3 * INTERVALS);
}

/*
 * M/G/1/K loses sq / (1 − (1 − s)q), where s = 1 − load and q is the fraction of packets that would
 * not fit if none were dropped. Streams that have just sent x packets too many will send as many
 * too few, which adds 2x/R to s, as in the tail of a Brownian bridge. Near a load of 1
 * that is 0/0, and the error in q decides it; M/D/1/K at a load of 1 then bounds the loss.
 */
double ndd1_loss(struct ndd1 queue, double buffer)
{
    double room = buffer - 1, q = ndd1_tail(ndd1_others(queue), room);
    double slack = fmin(1 - (queue.streams - 1 - 2 * room) / queue.period, 1);

    if (room < 0)
        return 1;
    return fmin(slack * q / (1 - (1 - slack) * q), 1 / (1 + fmax(2 * room + 2.0 / 3, 1)));
}

struct streams {
    struct ndd1 queue; /* on the capacity that the fluid leaves */
    double packet, capacity, mean;
    double fluid_fraction; /* of the bits */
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
    streams->fluid_fraction = fluid / streams->mean;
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
    double bits = seconds * streams->capacity, fraction = streams->fluid_fraction;

    return (1 - fraction) * ndd1_tail(ndd1_others(streams->queue), bits / streams->packet) +
           (fraction > 0 ? fraction * backlog_tail(state, bits) : 0);
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct streams streams;

    if (!find_streams(problem, &streams, error))
        return false;
    double fraction = streams.fluid_fraction, excess = fmax(1 - streams.capacity / streams.mean, 0);
    double found = (1 - fraction) * ndd1_mean(ndd1_others(streams.queue)) +
                   fraction * ndd1_mean(streams.queue);
    double dropped = (1 - fraction) * ndd1_loss(streams.queue, problem->buffer / streams.packet);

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
    .reliable = always_reliable,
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
    double rate = streams.mean * (1 - streams.fluid_fraction) / streams.queue.streams;
    double periods = transient->after * rate / streams.packet;
    transient->mean_backlog =
        streams.packet * ndd1_mean_above(streams.queue, fluid / streams.packet);
    transient->overflow = fluid > problem->buffer ? 1 : backlog_tail(&streams, problem->buffer);
    transient->exact = periods > 0.5 && fabs(periods - round(periods)) < 1e-9;
    return true;
}
