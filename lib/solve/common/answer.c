#include "lib/solve/common/answer.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/common/rates.h"

static double probability(double value)
{
    if (!isfinite(value))
        return NAN;
    return value > 0 ? fmin(value, 1) : 0;
}

/* Clamps the probabilities, and fills in what follows from the solution. */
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

/* The least x with tail(x) ≤ fraction: doubles the guess until it is past, and then bisects. */
static double quantile(const struct queue_answer *answer,
                       double (*tail)(const struct queue_answer *, double), double fraction,
                       double guess)
{
    double low = 0, high = guess, above = tail(answer, 0);

    if (!answer->stable)
        return INFINITY;
    if (isnan(above) || above <= fraction)
        return isnan(above) ? NAN : 0;
    while (isfinite(high) && (above = tail(answer, high)) > fraction) {
        low = high;
        high *= 2;
    }
    if (isnan(above) || !isfinite(high))
        return NAN;
    for (int i = 0; i < 100 && high - low > 1e-7 * high; i++) {
        double middle = (low + high) / 2;
        if (tail(answer, middle) > fraction)
            low = middle;
        else
            high = middle;
    }
    return high;
}

double queue_wait_quantile(const struct queue_answer *answer, double fraction)
{
    return quantile(answer, queue_wait_tail, fraction, fmax(answer->solution.mean_wait, 1e-9));
}

double queue_backlog_quantile(const struct queue_answer *answer, double fraction)
{
    return quantile(answer, queue_backlog_tail, fraction, 1024);
}

void queue_answer_clear(struct queue_answer *answer)
{
    if (answer->solution.free_state)
        answer->solution.free_state(answer->solution.state);
    free(answer->solution.load_loss);
}
