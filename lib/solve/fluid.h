/* The Markov fluid queue. */
#ifndef LIB_SOLVE_FLUID_H
#define LIB_SOLVE_FLUID_H

#include "lib/solve/product.h"

/* The first takes the fastest way that suits. The second uses no eigenvalues, and so checks it. */
extern const struct solver fluid_solver, doubling_solver;

/* The θ, per bit, at which the effective bandwidths add up to the capacity. May be infinite. */
double product_decay(const struct product *product, double capacity, bool as_fluid);

/* Fails for a mix with token buckets, which have no distribution to solve for. */
bool check_markov(const struct queue_problem *problem, struct error *error);

/* Adds a state's lost bit/s to the losses, shared among the loads as they send in it. */
void add_loss(const struct queue_problem *problem, const struct product *product, size_t state,
              double lost, struct queue_solution *solution);
void clear_loss(const struct queue_problem *problem, struct queue_solution *solution);

#endif
