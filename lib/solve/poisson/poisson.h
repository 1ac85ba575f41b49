/*
 * The solvers for mixes whose packets all arrive as Markov-modulated Poisson processes (MMPP). They
 * are in geometric.c, pade.c and slope.c, and all start from the one MMPP that mmpp.h builds.
 */
#ifndef LIB_SOLVE_POISSON_POISSON_H
#define LIB_SOLVE_POISSON_POISSON_H

#include "lib/solve/common/solver.h"

extern const struct solver geometric_solver; /* MMPP/D/1, exactly */
extern const struct solver pade_solver;      /* MMPP/D/1 and MMPP/D/1/K */
extern const struct solver mmpp_g1_solver;   /* packets of several sizes */
extern const struct solver slope_solver;     /* any number of sources */

#endif
