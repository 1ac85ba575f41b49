/*
 * The overflow that the many-sources admission rule estimates, as a solver. Its cost does not
 * depend on the number of states. With Λ for the cumulants of the traffic in a time t, it is the
 * largest over t of the least over s of exp(Σ n Λ(s, t) − s (B + C t)).
 */
#ifndef LIB_SOLVE_GENERAL_MANY_SOURCES_H
#define LIB_SOLVE_GENERAL_MANY_SOURCES_H

#include "lib/solve/common/solver.h"

extern const struct solver many_sources_solver;

#endif
