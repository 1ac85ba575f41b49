/*
 * Runs one solver, and turns its solution into the figures that a user sees: probabilities kept
 * from 0 to 1, the fixed figures of an unstable mix, and quantiles.
 */
#ifndef LIB_SOLVE_COMMON_ANSWER_H
#define LIB_SOLVE_COMMON_ANSWER_H

#include "lib/solve/common/solver.h"

/* Its probabilities lie from 0 to 1, or are NaN if unknown. */
struct queue_answer {
    const struct solver *solver;
    struct queue_solution solution; /* without tails if unstable */
    bool stable;
    double overflow;

    /* Where `loss` and `load_loss` come from; NULL if they are unknown. */
    const struct solver *loss_solver;
    bool loss_exact;
};

/* Fails with nothing to clear. */
bool queue_solve_with(const struct solver *solver, const struct queue_problem *problem,
                      struct queue_answer *answer, struct error *error);

double queue_backlog_tail(const struct queue_answer *answer, double bits);
double queue_wait_tail(const struct queue_answer *answer, double seconds);

/* The least wait, or backlog, that is exceeded at most so often. Infinite if unstable. */
double queue_wait_quantile(const struct queue_answer *answer, double fraction);
double queue_backlog_quantile(const struct queue_answer *answer, double fraction);

void queue_answer_clear(struct queue_answer *answer);

#endif
