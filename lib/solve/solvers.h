/* The solvers, the choice among them, and the figures that follow from a solution. */
#ifndef LIB_SOLVE_SOLVERS_H
#define LIB_SOLVE_SOLVERS_H

#include "lib/solve/solver.h"

/* In order of preference, and then NULL. */
extern const struct solver *const solvers[];

/* NULL, with the names that there are, if none has this one. */
const struct solver *solver_find(const char *name, struct error *error);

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

/* Both fail with nothing to clear. The second takes the first solver that suits and succeeds. */
bool queue_solve_with(const struct solver *solver, const struct queue_problem *problem,
                      struct queue_answer *answer, struct error *error);
bool queue_solve(const struct queue_problem *problem, struct queue_answer *answer,
                 struct error *error);

/* If the answer has no loss, takes that of the first other solver that gives one. */
void queue_borrow_loss(const struct queue_problem *problem, struct queue_answer *answer);

double queue_backlog_tail(const struct queue_answer *answer, double bits);
double queue_wait_tail(const struct queue_answer *answer, double seconds);

/* The least wait, or backlog, that is exceeded at most so often. Infinite if unstable. */
double queue_wait_quantile(const struct queue_answer *answer, double share);
double queue_backlog_quantile(const struct queue_answer *answer, double share);

void queue_answer_clear(struct queue_answer *answer);

#endif
