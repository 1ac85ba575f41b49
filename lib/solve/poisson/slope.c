/*
 * The slope of the tail (Shah-Heydari 1998, 3.5 and 4.5): the root nearest 0 of
 * |sI + Q − Λ(1 − H(s))|. There the effective bandwidths add up to the capacity, so each part is
 * solved alone and the number of sources costs nothing.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/poisson/mmpp.h"
#include "lib/solve/poisson/poisson.h"

struct slope {
    double load, decay, capacity;
};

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
