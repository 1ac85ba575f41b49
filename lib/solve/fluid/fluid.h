/*
 * The Markov fluid queue (Akar 2.1 and 3.4): each source sends at the rate of its chain's state.
 * This module picks the way to solve it: a closed form for like on/off sources, or else eigenvalues
 * (both in spectrum.h), or else doubling (layers.h).
 */
#ifndef LIB_SOLVE_FLUID_FLUID_H
#define LIB_SOLVE_FLUID_FLUID_H

#include "lib/solve/common/product.h"

/* The first takes the fastest way that suits. The second uses no eigenvalues, and so checks it. */
extern const struct solver fluid_solver, doubling_solver;

/* The θ, per bit, at which the effective bandwidths add up to the capacity. May be infinite. */
double product_decay(const struct product *product, double capacity, bool as_fluid);

/* Adds a state's lost bit/s to the losses. Each load loses in proportion to what it sends there. */
void add_loss(const struct queue_problem *problem, const struct product *product, size_t state,
              double lost, struct queue_solution *solution);
void clear_loss(const struct queue_problem *problem, struct queue_solution *solution);

#endif
