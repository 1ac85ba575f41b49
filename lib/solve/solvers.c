#include "lib/solve/solvers.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "lib/base/text.h"
#include "lib/solve/common/product.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/fluid/fluid.h"
#include "lib/solve/general/many_sources.h"
#include "lib/solve/matching/substitute.h"
#include "lib/solve/periodic/ndd1.h"
#include "lib/solve/periodic/periodic.h"
#include "lib/solve/poisson/poisson.h"
#include "lib/solve/slotted/slotted.h"

/* The many-sources estimate errs high, but mostly by less than this factor. */
#define MOST_BELOW_ESTIMATE 5
/* An overflow below this is as good as 0 for any target. */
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
    &many_sources_solver,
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

static bool is_far_below_estimate(const struct queue_problem *problem, double overflow)
{
    struct queue_answer estimate;

    if (!queue_solve_with(&many_sources_solver, problem, &estimate, &(struct error){0}))
        return false;
    bool below = estimate.overflow > fmax(MOST_BELOW_ESTIMATE * overflow, NEGLIGIBLE);
    queue_answer_clear(&estimate);
    return below;
}

/*
 * Solves with a method that the user did not name. Refuses an approximation that finds too little
 * queue, or none, because the user would take it to mean that the target is met.
 */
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
        if (!solve_unasked(solvers[i], problem, answer, &refusal)) {
            error_set(error, "%s\n  %s: %s", error->text, solvers[i]->name, refusal.text);
        } else if (isnan(answer->overflow)) {
            queue_answer_clear(answer);
        } else {
            queue_borrow_loss(problem, answer);
            return true;
        }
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
