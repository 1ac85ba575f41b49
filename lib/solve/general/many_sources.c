#include "lib/solve/general/many_sources.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/admit/overflow_estimate.h"
#include "lib/base/memory.h"
#include "lib/solve/common/rates.h"

/* The tables need a target to centre their grid of s on. The estimate hardly depends on it. */
#define TARGET 1e-6
/* Knots on each side of the link's buffer: 24 octaves, which is past any useful level. */
#define REACH 48
/* Knots. The logarithm of the tail is nearly straight between them, and each costs a table. */
#define PER_OCTAVE 2

/* The tables round each connection up to a whole 2⁻³¹ of the link, which adds up to 0.5% here. */
#define MAX_CONNECTIONS 1e7

/* Each level needs tables of its own, so the tail is interpolated between knots found on demand. */
struct many_sources {
    struct queue_problem problem;
    double *knots; /* 2 × REACH + 1 overflows; NAN until found */
};

static double estimate(const struct queue_problem *problem, double buffer)
{
    struct link_spec link = {problem->capacity, buffer, TARGET, .policy = POLICY_MANY_SOURCES};
    struct tariff **tariffs = xcalloc(problem->n_loads, sizeof(struct tariff *));

    for (size_t i = 0; i < problem->n_loads; i++)
        tariffs[i] = tariff_new(problem->loads[i].source, &link);
    struct mix *mix = mix_new(problem->n_loads, tariffs);
    for (size_t i = 0; i < problem->n_loads; i++)
        mix_add(mix, i, problem->loads[i].count);
    double overflow = mix_estimate_overflow(mix).overflow;
    mix_free(mix);
    free(tariffs);
    return overflow;
}

/* The first knot is at 0. */
static double level_of(const struct many_sources *many_sources, int knot)
{
    return knot ? fmax(many_sources->problem.buffer, 1) * exp2((double)(knot - REACH) / PER_OCTAVE)
                : 0;
}

static double at_knot(const struct many_sources *many_sources, int knot)
{
    if (isnan(many_sources->knots[knot]))
        many_sources->knots[knot] = estimate(&many_sources->problem, level_of(many_sources, knot));
    return many_sources->knots[knot];
}

static double backlog_tail(const void *state, double bits)
{
    int knot = 0;

    while (knot < 2 * REACH && level_of(state, knot + 1) <= bits)
        knot++;
    double low = level_of(state, knot), fraction = (bits - low) / (level_of(state, knot + 1) - low);
    if (fraction <= 0 || knot == 2 * REACH)
        return at_knot(state, knot);
    return pow(at_knot(state, knot), 1 - fraction) * pow(at_knot(state, knot + 1), fraction);
}

static void many_sources_free(void *state)
{
    free(((struct many_sources *)state)->knots);
    free(state);
}

static bool suits(const struct queue_problem *problem, struct error *error)
{
    double effort = 0, count = 0;

    if (!check_markov(problem, error))
        return false;
    if (!problem_is_stable(problem))
        return fail(error, "the mix is unstable; use --method rates");
    for (size_t i = 0; i < problem->n_loads; i++) {
        effort += charge_table_effort(problem->loads[i].source);
        count += (double)problem->loads[i].count;
    }
    return (effort <= ESTIMATE_MAX_EFFORT && count <= MAX_CONNECTIONS) ||
           fail(error, "the classes have too many states or connections; use cacplan simulate");
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct many_sources many_sources = {*problem, xcalloc(2 * REACH + 1, sizeof(double))};

    (void)error;
    for (int i = 0; i <= 2 * REACH; i++)
        many_sources.knots[i] = NAN;
    snprintf(solution->remark, sizeof solution->remark,
             "only the overflow, which errs high; cacplan simulate gives the loss and the wait");
    solution->backlog_tail = backlog_tail;
    solution->state = xmemdup(&many_sources, sizeof many_sources);
    solution->free_state = many_sources_free;
    return true;
}

const struct solver many_sources_solver = {
    .name = "many-sources",
    .summary = "the estimate that admission goes by",
    .suits = suits,
    .solve = solve,
};
