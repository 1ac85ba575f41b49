/*
 * Solvers that put simpler sources in the place of a mix's own, and solve the queue of those: one
 * matched source (match.h) for each set of like ones, or Poisson packets for Bernoulli ones.
 */
#ifndef LIB_SOLVE_MATCHING_SUBSTITUTE_H
#define LIB_SOLVE_MATCHING_SUBSTITUTE_H

#include "lib/solve/common/solver.h"

extern const struct solver mmbp_poisson_solver;
extern const struct solver match_moment_solver;
extern const struct solver match_asymptotic_solver;
extern const struct solver match_sigma_solver;
extern const struct solver match_idc_solver;

#endif
