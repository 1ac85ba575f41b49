/* Solvers that put simpler sources in the place of a mix's own, and solve the queue of those. */
#ifndef LIB_SOLVE_STANDIN_H
#define LIB_SOLVE_STANDIN_H

#include "lib/solve/solver.h"

extern const struct solver mmbp_poisson_solver;
extern const struct solver match_moment_solver;
extern const struct solver match_asymptotic_solver;
extern const struct solver match_sigma_solver;
extern const struct solver match_idc_solver;

#endif
