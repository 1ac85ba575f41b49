/*
 * The fluid equation G′(x) D = G(x) W + s, for Gᵢ(x) = P(state i and backlog > x), read as a flow
 * of particles: the flux |dᵢ| Gᵢ runs up in states that fill the buffer, and down in those that
 * drain it. A slab of levels passes and reflects that flux. Stacking slabs only adds and multiplies
 * probabilities, so small results keep their digits whatever the eigenvalues are.
 */
#ifndef LIB_SOLVE_FLUID_SLAB_H
#define LIB_SOLVE_FLUID_SLAB_H

#include <stddef.h>

/* The states come in this order: `up` that fill, those that drain, and from `moving` the rest. */
struct medium {
    size_t n, up, moving;
    const double *speeds; /* |d|, bit/s */
    double *rates; /* (n + 1)²: W without its diagonal, then s as a row and leaks as a column */
};

/* Folds the states that do not move into the others. Everything below needs it done. */
void medium_censor(struct medium *medium);

/* Turns the fluxes of the moving states into G for every state. */
void medium_expand(const struct medium *medium, double *flux);

/* All that leaves a moving state, a second. */
double medium_outflow(const struct medium *medium, size_t state);

/*
 * Row i of `fates` says where flux that enters in state i goes: out in each state, or into a leak.
 * It enters at the bottom if i < up, and else at the top. The last row is for the sources.
 */
struct slab {
    size_t n, up;
    double *fates; /* (n + 1)²; the caller frees it */
};

/* Doubles a slab so thin that at most `fineness` of the flux turns in it; at most 1. */
struct slab slab_new(const struct medium *medium, double bits, double fineness);

/* One that nothing gets up through. The medium must drain, and have no sources. */
struct slab slab_endless(const struct medium *medium);

/* `between`, unless NULL, gets (n + 1) × n: the flux between the two for each row of `fates`. */
struct slab slab_stack(const struct slab *lower, const struct slab *upper, double *between);

/* c += a b, for blocks of matrices by rows; a is rows × inner. */
struct block_view {
    double *first;
    size_t stride;
};
void add_product(size_t rows, size_t inner, size_t columns, struct block_view a,
                 struct block_view b, struct block_view c);

/* Replaces b, of `rows` rows, with b a⁻¹, and destroys a, which is n × n. */
void divide_right(size_t rows, size_t n, double *a, struct block_view b);

/* Zeroes what is so small that its products would be subnormal, which is slow. */
void flush_tiny(double *values, size_t n);

#endif
