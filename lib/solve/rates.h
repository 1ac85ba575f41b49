/* What the mean and peak rates settle by themselves, for a mix of any kind and size. */
#ifndef LIB_SOLVE_RATES_H
#define LIB_SOLVE_RATES_H

#include "lib/solve/solver.h"

/* Rates that differ by less than this share are equal, and only rounded apart. */
#define RATE_ROUNDING 1e-11

extern const struct solver rates_solver;

/* 1 if the rate is above the capacity, −1 if below, and 0 if equal. */
int drift_direction(double rate, double capacity);

double problem_mean(const struct queue_problem *problem);

/* False if the backlog grows without bound. Regular traffic may fill the capacity exactly. */
bool problem_is_stable(const struct queue_problem *problem);

/* Whether some part, or every part, arrives in this way. */
bool problem_has(const struct queue_problem *problem, enum arrival_kind kind);
bool problem_is_all(const struct queue_problem *problem, enum arrival_kind kind);

#endif
