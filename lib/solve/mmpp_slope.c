/*
 * The slope of the tail (Shah-Heydari 1998, 3.5 and 4.5): the root nearest 0 of
 * |sI + Q − Λ(1 − H(s))|. There the effective bandwidths add up to the capacity, so each part is
 * solved alone and the number of sources costs nothing.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/model/sizes.h"
#include "lib/solve/mmpp.h"
#include "lib/solve/poisson.h"
#include "lib/solve/rates.h"

struct slope {
    double load, decay, capacity;
};

static double excess(const struct product *product, double capacity, struct pade order,
                     double theta)
{
    double total = 0;

    for (size_t f = 0; f < product->n_factors; f++) {
        struct part part = *product->factors[f].part;
        part.arrivals.pade = order;
        total += product->factors[f].count * part_bandwidth(&part, theta);
    }
    return log(total / capacity);
}

/* False position, with the Illinois step. NAN if the approximant never fills the capacity. */
double mmpp_decay(const struct product *product, double capacity, struct pade order)
{
    double low = 0, below = log(product->mean / capacity), above;
    double high = 1 / sizes_largest(&product->factors[0].part->arrivals);
    int side = 0;

    while ((above = excess(product, capacity, order, high)) < 0 && isfinite(high)) {
        low = high;
        below = above;
        high *= 2;
    }
    for (int i = 0; i < 200 && high - low > 1e-12 * high && above != 0; i++) {
        double theta = low + (high - low) * below / (below - above);
        if (!(theta > low && theta < high))
            theta = (low + high) / 2;
        double value = excess(product, capacity, order, theta);
        if (value < 0) {
            above /= side < 0 ? 2 : 1;
            low = theta, below = value, side = -1;
        } else {
            below /= side > 0 ? 2 : 1;
            high = theta, above = value, side = 1;
        }
    }
    return isfinite(above) && isfinite(high) ? high : NAN;
}

static bool suits(const struct queue_problem *problem, struct error *error)
{
    struct pade order;

    if (!problem_is_all(problem, ARRIVALS_POISSON))
        return fail(error, "it needs Poisson arrivals in every class; use cacplan simulate");
    if (!problem_is_stable(problem))
        return fail(error, "the tail of an unstable mix has no slope; use the method pade");
    return mmpp_asked_order(problem, &order, error);
}

/* Shah-Heydari's (3.42). */
static double backlog_tail(const void *state, double bits)
{
    const struct slope *slope = state;

    return slope->load * exp(-slope->decay * bits);
}

static double wait_tail(const void *state, double seconds)
{
    return backlog_tail(state, seconds * ((const struct slope *)state)->capacity);
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct pade order;

    if (!mmpp_asked_order(problem, &order, error))
        return false;
    struct product product = product_of(problem);
    struct slope slope = {product.mean / problem->capacity,
                          mmpp_decay(&product, problem->capacity, order), problem->capacity};
    product_clear(&product);
    if (isnan(slope.decay))
        return fail(error,
                    "the Padé order (%u, %u) gives this tail no slope; raise the order or leave "
                    "it out",
                    order.n, order.m);
    snprintf(solution->remark, sizeof solution->remark,
             "Only the slope is solved for. With many sources the figures are far too high.");
    solution->decay = slope.decay;
    solution->mean_wait = slope.load / (slope.decay * slope.capacity);
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = wait_tail;
    solution->state = xmemdup(&slope, sizeof slope);
    solution->free_state = free;
    return true;
}

const struct solver slope_solver = {
    .name = "slope",
    .summary = "Poisson packets, with the tail as the load times one exponential",
    .suits = suits,
    .solve = solve,
};
