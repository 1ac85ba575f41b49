/* Queues of evenly spaced packets (Akar, chapter 3). */
#ifndef LIB_SOLVE_PERIODIC_H
#define LIB_SOLVE_PERIODIC_H

#include "lib/solve/solver.h"

/* nD/D/1; MMPAP/D/1; and the same method for any mix with packets. */
extern const struct solver ndd1_solver, periodic_solver, mixed_solver;

struct transient {
    double start, after; /* the backlog in bits, and the seconds since then */
    double mean_backlog;
    double overflow; /* P(backlog > buffer) */
    bool exact;
};

/* Akar (3.6), from the first two fields. Fails unless the mix suits ndd1_solver. */
bool ndd1_transient(const struct queue_problem *problem, struct transient *transient,
                    struct error *error);

#endif
