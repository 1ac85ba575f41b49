/*
 * The doubling method for a fluid queue, which needs no eigenvalues.
 *
 * With Gᵢ(x) = P(state i and backlog > x), the queue obeys G′(x) D = G(x) W + s. Here D holds the
 * drifts dᵢ = rate − capacity, W the rates between states, and s any sources of probability. The
 * flux |dᵢ| Gᵢ runs up through the levels in states that fill the buffer, and down in those that
 * drain it. A band of levels passes some of the flux that enters it, and reflects the rest. Two
 * bands stack into one, so a thin band that is doubled again and again reaches any height. Stacking
 * only adds and multiplies probabilities, so small results keep their digits.
 */
#ifndef LIB_SOLVE_FLUID_BAND_H
#define LIB_SOLVE_FLUID_BAND_H

#include <stddef.h>

/*
 * The coefficients of the equation. The states come in this order: the first `up` fill the buffer,
 * those up to `moving` drain it, and the rest send exactly the capacity.
 */
struct flow {
    size_t n, up, moving;
    const double *speeds; /* |d|, bit/s */
    double *rates; /* (n + 1)²: W without its diagonal, then s as a row and leaks as a column */
};

/* Folds the states that do not move into the others. Everything below needs it done. */
void flow_censor(struct flow *flow);

/* Turns the fluxes of the moving states into G for every state. */
void flow_expand(const struct flow *flow, double *flux);

/* All that leaves a moving state, a second. */
double flow_outflow(const struct flow *flow, size_t state);

/*
 * Row i of `exits` says where flux that enters in state i goes: out in each state, or into a leak.
 * It enters at the bottom if i < up, and else at the top. The last row is for the sources.
 */
struct band {
    size_t n, up;
    double *exits; /* (n + 1)²; the caller frees it */
};

/*
 * A band of `bits`. It is doubled from one so thin that at most the fraction `fineness` of the flux
 * changes state in it. `fineness` is at most 1.
 */
struct band band_new(const struct flow *flow, double bits, double fineness);

/*
 * A band so high that nothing passes up through it. The queue must be stable, and have no sources.
 */
struct band band_infinite(const struct flow *flow);

/* `between`, unless NULL, gets (n + 1) × n: the flux between the two for each row of `exits`. */
struct band band_stack(const struct band *lower, const struct band *upper, double *between);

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
