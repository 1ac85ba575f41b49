/* Admission's many-sources estimate, as a solver for mixes with any number of states. */
#ifndef LIB_SOLVE_ASYMPTOTE_H
#define LIB_SOLVE_ASYMPTOTE_H

#include "lib/solve/solver.h"

extern const struct solver asymptote_solver;

#endif
