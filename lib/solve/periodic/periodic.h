/*
 * Queues of sources that send evenly spaced packets at the rate of a Markov chain's state
 * (MMPAP/D/1, Akar chapter 3). Bursts are solved as a fluid queue, and the packets that meet by
 * chance within each state as an nD/D/1 queue.
 */
#ifndef LIB_SOLVE_PERIODIC_PERIODIC_H
#define LIB_SOLVE_PERIODIC_PERIODIC_H

#include "lib/solve/common/solver.h"

/* MMPAP/D/1, and the same method for any mix with packets. */
extern const struct solver periodic_solver, mixed_solver;

#endif
