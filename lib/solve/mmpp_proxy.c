/* Figures for a Poisson mix, from one with the same chains and simpler arrivals. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/solve/mmpp.h"
#include "lib/solve/poisson.h"
#include "lib/solve/solvers.h"

struct proxy {
    struct queue_problem problem;
    struct source *sources;
    struct connections *loads;
    struct queue_answer answer;
};

static void free_proxy(void *state)
{
    struct proxy *proxy = state;

    queue_answer_clear(&proxy->answer);
    for (size_t i = 0; i < proxy->problem.n_loads; i++)
        source_clear(&proxy->sources[i]);
    free(proxy->sources);
    free(proxy->loads);
    free(proxy);
}

/* By `solver`, or with NULL by the first that will do. NULL if that fails. */
static struct proxy *solve_proxy(const struct queue_problem *problem,
                                 const struct arrivals *arrivals, const struct solver *solver)
{
    struct proxy *proxy = xcalloc(1, sizeof *proxy);
    struct queue_answer answer;
    struct error error;

    proxy->problem = *problem;
    proxy->sources = xcalloc(problem->n_loads, sizeof *proxy->sources);
    proxy->problem.loads = proxy->loads = xcalloc(problem->n_loads, sizeof *proxy->loads);
    for (size_t i = 0; i < problem->n_loads; i++) {
        source_copy(&proxy->sources[i], problem->loads[i].source);
        for (size_t p = 0; p < proxy->sources[i].n_parts; p++)
            proxy->sources[i].parts[p].arrivals = *arrivals;
        proxy->loads[i] = (struct connections){&proxy->sources[i], problem->loads[i].count};
    }
    if (solver ? queue_solve_with(solver, &proxy->problem, &answer, &error)
               : queue_solve(&proxy->problem, &answer, &error)) {
        proxy->answer = answer;
        return proxy;
    }
    free_proxy(proxy);
    return NULL;
}

static double backlog_tail(const void *state, double bits)
{
    return queue_backlog_tail(&((const struct proxy *)state)->answer, bits);
}

static double wait_tail(const void *state, double seconds)
{
    return queue_wait_tail(&((const struct proxy *)state)->answer, seconds);
}

bool mmpp_solve_as_fluid(const struct queue_problem *problem, struct queue_solution *solution,
                         struct error *error)
{
    struct proxy *proxy = solve_proxy(problem, &(struct arrivals){.kind = ARRIVALS_FLUID}, NULL);

    if (!proxy)
        return fail(error, "the order (1, 0) is fluid, and no method solves this mix as that; use "
                           "--pade 2,1");
    const struct queue_solution *found = &proxy->answer.solution;
    memcpy(solution->load_loss, found->load_loss, problem->n_loads * sizeof(double));
    *solution = (struct queue_solution){
        .remark = "The Padé approximant (1, 0) takes the packets as fluid.",
        .mean_wait = found->mean_wait,
        .decay = found->decay,
        .backlog_tail = backlog_tail,
        .wait_tail = wait_tail,
        .loss = found->loss,
        .load_loss = solution->load_loss,
        .state = proxy,
        .free_state = free_proxy,
    };
    return true;
}

/* Packets of the one size E[L²]/E[L] have the same variance, and nearly the same loss/overflow. */
bool mmpp_scaled_loss(const struct mmpp *mmpp, struct queue_solution *solution)
{
    struct arrivals arrivals = {.kind = ARRIVALS_POISSON};

    for (size_t f = 0; f < mmpp->product.n_factors; f++) {
        const struct factor *factor = &mmpp->product.factors[f];
        arrivals.packet += sizes_biased_mean(&factor->part->arrivals) * factor->count *
                           part_mean(factor->part) / mmpp->product.mean;
    }
    struct proxy *proxy =
        mmpp->buffer >= 2 ? solve_proxy(mmpp->problem, &arrivals, &pade_solver) : NULL;
    if (!proxy)
        return false;
    solution->loss = proxy->answer.solution.loss;
    if (proxy->answer.stable && proxy->answer.overflow > 0)
        solution->loss *=
            solution->backlog_tail(solution->state, mmpp->problem->buffer) / proxy->answer.overflow;
    free_proxy(proxy);
    return true;
}
