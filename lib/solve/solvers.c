#include "lib/solve/solvers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/solve/asymptote.h"
#include "lib/solve/fluid.h"
#include "lib/solve/periodic.h"
#include "lib/solve/poisson.h"
#include "lib/solve/rates.h"
#include "lib/solve/slotted.h"
#include "lib/solve/standin.h"

#define MOST_BELOW_ESTIMATE 5 /* the estimate itself errs high, mostly by less */
#define NEGLIGIBLE 1e-12

/* Those for one kind of arrivals come before those that take any mix. */
const struct solver *const solvers[] = {
    &mmbp_phased_solver,
    &mmbp_solver,
    &mmbp_poisson_solver,
    &ndd1_solver,
    &periodic_solver,
    &geometric_solver,
    &pade_solver,
    &mmpp_g1_solver,
    &mixed_solver,
    &fluid_solver,
    &doubling_solver,
    &match_moment_solver,
    &match_idc_solver,
    &match_asymptotic_solver,
    &match_sigma_solver,
    &asymptote_solver,
    &slope_solver,
    &rates_solver,
    NULL,
};

const struct solver *solver_find(const char *name, struct error *error)
{
    for (size_t i = 0; solvers[i]; i++) {
        if (strcasecmp(name, solvers[i]->name) == 0)
            return solvers[i];
    }
    error_set(error, "there is no method '%s'; write", shown(name).text);
    for (size_t i = 0; solvers[i]; i++)
        error_set(error, "%s %s,", error->text, solvers[i]->name);
    error_set(error, "%s or all", error->text);
    return NULL;
}

static double probability(double value)
{
    if (!isfinite(value))
        return NAN;
    return value > 0 ? fmin(value, 1) : 0;
}

static void tidy(const struct queue_problem *problem, struct queue_answer *answer)
{
    struct queue_solution *solution = &answer->solution;

    solution->loss = probability(solution->loss);
    for (size_t i = 0; i < problem->n_loads; i++)
        solution->load_loss[i] = probability(solution->load_loss[i]);
    if (problem->n_loads == 1)
        solution->load_loss[0] = solution->loss;
    answer->loss_solver = isnan(solution->loss) ? NULL : answer->solver;
    answer->loss_exact = solution->exact && !solution->loss_approximate;
    answer->stable = problem_is_stable(problem);
    if (!answer->stable) {
        solution->backlog_tail = solution->wait_tail = NULL;
        solution->mean_wait = INFINITY;
        solution->decay = 0;
    }
    if (solution->mean_wait <= 0)
        solution->mean_wait = 0;
    answer->overflow = queue_backlog_tail(answer, problem->buffer);
}

bool queue_solve_with(const struct solver *solver, const struct queue_problem *problem,
                      struct queue_answer *answer, struct error *error)
{
    if (!solver->suits(problem, error))
        return false;
    double *load_loss = xcalloc(problem->n_loads, sizeof *load_loss);
    for (size_t i = 0; i < problem->n_loads; i++)
        load_loss[i] = NAN;
    *answer = (struct queue_answer){
        .solver = solver,
        .solution = {.mean_wait = NAN, .decay = NAN, .loss = NAN, .load_loss = load_loss},
    };
    if (!solver->solve(problem, &answer->solution, error)) {
        free(load_loss);
        return false;
    }
    tidy(problem, answer);
    return true;
}

static bool is_far_below_estimate(const struct queue_problem *problem, double overflow)
{
    struct queue_answer estimate;

    if (!queue_solve_with(&asymptote_solver, problem, &estimate, &(struct error){0}))
        return false;
    bool below = estimate.overflow > fmax(MOST_BELOW_ESTIMATE * overflow, NEGLIGIBLE);
    queue_answer_clear(&estimate);
    return below;
}

/* An approximation that finds too little queue, or none, would pass for a promise. */
static bool solve_unasked(const struct solver *solver, const struct queue_problem *problem,
                          struct queue_answer *answer, struct error *error)
{
    if (solver->understates && solver->understates(problem) && solver->suits(problem, error))
        return fail(error, "it can be far too low, so it needs --method");
    if (!queue_solve_with(solver, problem, answer, error))
        return false;
    if (solver == &mixed_solver && is_far_below_estimate(problem, answer->overflow)) {
        queue_answer_clear(answer);
        return fail(error, "its overflow is far below the many-sources estimate");
    }
    if (answer->solution.exact || answer->overflow != 0 || answer->solution.mean_wait != 0 ||
        rates_solver.suits(problem, error))
        return true;
    queue_answer_clear(answer);
    return fail(error, "its approximation leaves out all that queues in this mix");
}

bool queue_solve(const struct queue_problem *problem, struct queue_answer *answer,
                 struct error *error)
{
    struct product product = product_of(problem);
    struct error refusal;

    error_set(error, "no method suits this mix of %s states%s, so use cacplan simulate",
              format_states(product.states).text,
              problem_has(problem, ARRIVALS_BUCKET) ? " with token buckets" : "");
    product_clear(&product);
    for (size_t i = 0; solvers[i]; i++) {
        if (!solve_unasked(solvers[i], problem, answer, &refusal))
            error_set(error, "%s\n  %s: %s", error->text, solvers[i]->name, refusal.text);
        else if (isnan(answer->overflow))
            queue_answer_clear(answer);
        else
            return true;
    }
    return false;
}

void queue_borrow_loss(const struct queue_problem *problem, struct queue_answer *answer)
{
    for (size_t i = 0; solvers[i] && !answer->loss_solver; i++) {
        struct queue_answer other;
        struct error refusal;
        if (solvers[i] == answer->solver || !solve_unasked(solvers[i], problem, &other, &refusal))
            continue;
        answer->loss_solver = other.loss_solver;
        answer->loss_exact = other.loss_exact;
        answer->solution.loss = other.solution.loss;
        memcpy(answer->solution.load_loss, other.solution.load_loss,
               problem->n_loads * sizeof(double));
        queue_answer_clear(&other);
    }
}

static double tail_at(const struct queue_answer *answer, double (*tail)(const void *, double),
                      double level)
{
    if (!answer->stable)
        return 1;
    return tail ? probability(tail(answer->solution.state, level)) : NAN;
}

double queue_backlog_tail(const struct queue_answer *answer, double bits)
{
    return tail_at(answer, answer->solution.backlog_tail, bits);
}

double queue_wait_tail(const struct queue_answer *answer, double seconds)
{
    return tail_at(answer, answer->solution.wait_tail, seconds);
}

static double quantile(const struct queue_answer *answer,
                       double (*tail)(const struct queue_answer *, double), double share,
                       double guess)
{
    double low = 0, high = guess, above = tail(answer, 0);

    if (!answer->stable)
        return INFINITY;
    if (isnan(above) || above <= share)
        return isnan(above) ? NAN : 0;
    while (isfinite(high) && (above = tail(answer, high)) > share) {
        low = high;
        high *= 2;
    }
    if (isnan(above) || !isfinite(high))
        return NAN;
    for (int i = 0; i < 100 && high - low > 1e-7 * high; i++) {
        double middle = (low + high) / 2;
        if (tail(answer, middle) > share)
            low = middle;
        else
            high = middle;
    }
    return high;
}

double queue_wait_quantile(const struct queue_answer *answer, double share)
{
    return quantile(answer, queue_wait_tail, share, fmax(answer->solution.mean_wait, 1e-9));
}

double queue_backlog_quantile(const struct queue_answer *answer, double share)
{
    return quantile(answer, queue_backlog_tail, share, 1024);
}

void queue_answer_clear(struct queue_answer *answer)
{
    if (answer->solution.free_state)
        answer->solution.free_state(answer->solution.state);
    free(answer->solution.load_loss);
}
