#include "lib/solve/matching/substitute.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/common/answer.h"
#include "lib/solve/common/product.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/matching/match.h"

/* In place of a matching: Bernoulli parts become Poisson ones, and keep their number. */
#define AS_POISSON MATCH_COUNT

/* The simpler mix, with one load for each factor of the original, and its answer. */
struct substitute {
    struct product product;
    struct source *sources;
    struct connections *loads;
    struct queue_problem problem;
    struct queue_answer answer;
};

static void substitute_free(void *state)
{
    struct substitute *substitute = state;

    if (substitute->answer.solver)
        queue_answer_clear(&substitute->answer);
    for (size_t i = 0; i < substitute->product.n_factors; i++)
        source_clear(&substitute->sources[i]);
    product_clear(&substitute->product);
    free(substitute->sources);
    free(substitute->loads);
    free(substitute);
}

static bool add_as_poisson(struct source *source, const struct part *part, struct error *error)
{
    struct arrivals arrivals = part->arrivals;
    size_t n = part->states;
    double *transitions = xmemdup(part->transitions, n * n * sizeof *transitions);

    if (arrivals.kind == ARRIVALS_BERNOULLI) {
        for (size_t i = 0; i < n * n; i++)
            transitions[i] /= arrivals.slot;
        arrivals.kind = ARRIVALS_POISSON;
        arrivals.slot = arrivals.cell = 0;
    }
    bool added = source_add_chain(source, &arrivals, 1, n, part->rates, transitions, error);
    free(transitions);
    return added;
}

static struct substitute *substitute_new(const struct queue_problem *problem, enum matching method,
                                         struct error *error)
{
    struct substitute *substitute = xcalloc(1, sizeof *substitute);

    substitute->product = product_of(problem);
    size_t n = substitute->product.n_factors;
    substitute->sources = xcalloc(n, sizeof *substitute->sources);
    substitute->loads = xcalloc(n, sizeof *substitute->loads);
    substitute->problem = *problem;
    substitute->problem.n_loads = n;
    substitute->problem.loads = substitute->loads;
    for (size_t i = 0; i < n; i++) {
        const struct factor *factor = &substitute->product.factors[i];
        struct source *source = &substitute->sources[i];
        struct match_options options = {method, 0, problem->split_at_capacity,
                                        problem->capacity - substitute->product.mean};
        bool kept = method == AS_POISSON ||
                    (factor->count == 1 && factor->part->arrivals.kind != ARRIVALS_PERIODIC);
        substitute->loads[i] =
            (struct connections){source, kept ? (uint64_t)fmin(factor->count, 1e19) : 1};
        if (kept ? !add_as_poisson(source, factor->part, error)
                 : !match_part(source, factor->part, factor->count, &options, error)) {
            substitute_free(substitute);
            return NULL;
        }
    }
    return substitute;
}

static double backlog_tail(const void *state, double bits)
{
    return queue_backlog_tail(&((const struct substitute *)state)->answer, bits);
}

static double wait_tail(const void *state, double seconds)
{
    return queue_wait_tail(&((const struct substitute *)state)->answer, seconds);
}

static void divide_loss(const struct substitute *substitute, const struct queue_problem *problem,
                        double *load_loss)
{
    for (size_t load = 0; load < problem->n_loads; load++) {
        double lost = 0;
        for (size_t i = 0; i < substitute->product.n_factors; i++) {
            const struct factor *factor = &substitute->product.factors[i];
            lost += factor->load_counts[load] * part_mean(factor->part) *
                    substitute->answer.solution.load_loss[i];
        }
        load_loss[load] =
            lost / ((double)problem->loads[load].count * source_mean(problem->loads[load].source));
    }
}

static bool solve(const struct queue_problem *problem, enum matching method,
                  struct queue_solution *solution, struct error *error)
{
    struct substitute *substitute = substitute_new(problem, method, error);
    struct queue_answer answer;

    if (!substitute)
        return false;
    if (!problem->solve_simpler(&substitute->problem, &answer, error)) {
        substitute_free(substitute);
        return fail(error, "no method suits the simpler sources either; use cacplan simulate");
    }
    substitute->answer = answer;
    snprintf(solution->remark, sizeof solution->remark, "%s, solved by %s%s",
             method == AS_POISSON ? "Poisson arrivals in place of slots"
                                  : "one two-state source in place of each set of like ones",
             answer.solver->name, method == AS_POISSON ? "" : "; can be far too low");
    solution->mean_wait = answer.solution.mean_wait;
    solution->decay = answer.solution.decay;
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = answer.solution.wait_tail ? wait_tail : NULL;
    solution->loss = answer.solution.loss;
    divide_loss(substitute, problem, solution->load_loss);
    solution->state = substitute;
    solution->free_state = substitute_free;
    return true;
}

/* A matched mix never suits again, so this cannot recur: each of its parts has one copy. */
static bool suits_matching(const struct queue_problem *problem, struct error *error)
{
    if (problem_has(problem, ARRIVALS_BERNOULLI) || problem_has(problem, ARRIVALS_BUCKET))
        return fail(error, "it takes fluid, periodic and Poisson classes");

    struct product product = product_of(problem);
    bool any = false;
    for (size_t i = 0; i < product.n_factors; i++) {
        const struct factor *factor = &product.factors[i];
        any = any || (factor->part->states == 2 && factor->count > 1);
    }
    product_clear(&product);
    return any || fail(error, "there are no like sources of two states to match");
}

/* Two states cannot reach the sources' rare high rates. Overload needs only the mean. */
static bool match_understates(const struct queue_problem *problem)
{
    return problem_is_stable(problem);
}

static bool suits_poisson(const struct queue_problem *problem, struct error *error)
{
    return problem_has(problem, ARRIVALS_BERNOULLI) || fail(error, "there is no bernoulli class");
}

static bool solve_poisson(const struct queue_problem *problem, struct queue_solution *solution,
                          struct error *error)
{
    return solve(problem, AS_POISSON, solution, error);
}

static bool solve_moment(const struct queue_problem *problem, struct queue_solution *solution,
                         struct error *error)
{
    return solve(problem, MATCH_MOMENT, solution, error);
}

static bool solve_asymptotic(const struct queue_problem *problem, struct queue_solution *solution,
                             struct error *error)
{
    return solve(problem, MATCH_ASYMPTOTIC, solution, error);
}

static bool solve_sigma(const struct queue_problem *problem, struct queue_solution *solution,
                        struct error *error)
{
    return solve(problem, MATCH_SIGMA, solution, error);
}

static bool solve_idc(const struct queue_problem *problem, struct queue_solution *solution,
                      struct error *error)
{
    return solve(problem, MATCH_IDC, solution, error);
}

const struct solver mmbp_poisson_solver = {
    .name = "mmbp-poisson",
    .summary = "Bernoulli sources as Poisson ones",
    .suits = suits_poisson,
    .solve = solve_poisson,
};

const struct solver match_moment_solver = {
    .name = "match-moment",
    .summary = "like sources as one, by three moments",
    .suits = suits_matching,
    .solve = solve_moment,
    .understates = match_understates,
};

const struct solver match_asymptotic_solver = {
    .name = "match-asymptotic",
    .summary = "like sources as one, by the tail of an overload",
    .suits = suits_matching,
    .solve = solve_asymptotic,
    .understates = match_understates,
};

const struct solver match_sigma_solver = {
    .name = "match-sigma",
    .summary = "like sources as one, by the mean length of an overload",
    .suits = suits_matching,
    .solve = solve_sigma,
    .understates = match_understates,
};

const struct solver match_idc_solver = {
    .name = "match-idc",
    .summary = "like sources as one, by the long-run variance",
    .suits = suits_matching,
    .solve = solve_idc,
    .understates = match_understates,
};
