/*
 * The matrix G of a Markov chain of M/G/1 type, by Bini and Meini's cyclic reduction. Gᵢⱼ is the
 * probability that the chain, started in state i, first reaches the level below in state j.
 * Matrices are n × n by rows.
 */
#ifndef LIB_SOLVE_POISSON_CYCLIC_REDUCTION_H
#define LIB_SOLVE_POISSON_CYCLIC_REDUCTION_H

#include <stdbool.h>
#include <stddef.h>

/* c += a b */
void square_add_product(size_t n, const double *a, const double *b, double *c);

/* Replaces a substochastic matrix A by (I − A)⁻¹. False if there is none. */
bool square_resolvent(size_t n, double *a);

/*
 * The stochastic solution of G = Σ Aᵥ Gᵛ, for `count` matrices Aᵥ that drift downwards. Each step
 * squares the error. Gives up after `products` matrix products.
 */
bool cyclic_reduction(size_t n, const double *a, size_t count, double products, double *g);

#endif
