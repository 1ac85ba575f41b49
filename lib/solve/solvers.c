#include "lib/solve/solvers.h"

#include <string.h>
#include <strings.h>

#include "lib/base/text.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/fluid/fluid.h"
#include "lib/solve/general/hybrid.h"
#include "lib/solve/general/many_sources.h"
#include "lib/solve/matching/substitute.h"
#include "lib/solve/periodic/ndd1.h"
#include "lib/solve/periodic/periodic.h"
#include "lib/solve/poisson/poisson.h"
#include "lib/solve/slotted/slotted.h"

/* Those for one kind of arrivals come before those that take any mix. */
const struct solver *const solvers[] = {
    &mmbp_phased_solver,  &mmbp_solver,
    &mmbp_poisson_solver, &ndd1_solver,
    &periodic_solver,     &geometric_solver,
    &pade_solver,         &mmpp_g1_solver,
    &mixed_solver,        &fluid_solver,
    &doubling_solver,     &match_moment_solver,
    &match_idc_solver,    &match_asymptotic_solver,
    &match_sigma_solver,  &many_sources_solver,
    &slope_solver,        &rates_solver,
    &hybrid_solver,       NULL,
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

/*
 * Solves with a method that the user did not name. Refuses an approximation that finds no queue
 * where there can be one, because the user would take it to mean that the target is met.
 */
static bool solve_unasked(const struct solver *solver, const struct queue_problem *problem,
                          struct queue_answer *answer, struct error *error)
{
    if (!solver->reliable || !solver->suits(problem, error) || !solver->reliable(problem) ||
        !queue_solve_with(solver, problem, answer, error))
        return false;
    if (solver == &hybrid_solver || answer->solution.exact || answer->overflow > 0 ||
        answer->solution.mean_wait > 0 || rates_solver.suits(problem, error))
        return true;
    queue_answer_clear(answer);
    return false;
}

bool queue_solve(const struct queue_problem *problem, struct queue_answer *answer,
                 struct error *error)
{
    for (size_t i = 0; solvers[i]; i++) {
        if (solve_unasked(solvers[i], problem, answer, error)) {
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
