/*
 * The fluid queue of any chain, by stacking slabs. Below some level, packets may also lift the
 * backlog whenever the state changes, which is Akar's (3.11).
 */
#ifndef LIB_SOLVE_FLUID_STRATA_H
#define LIB_SOLVE_FLUID_STRATA_H

#include "lib/solve/fluid_slab.h"
#include "lib/solve/product.h"

#define STRATA_MAX_STATES 1000 /* not counting the rare ones */
#define STRATA_RARE 1e-22      /* a large chain loses the states that are less likely than this */

struct strata_plan {
    const struct product *product; /* enumerated */
    double capacity, buffer;
    bool stable;    /* if not, only `lost` is found */
    double slowing; /* states last 1 + this times as long */

    size_t n_layers;
    const double *edges; /* n_layers + 1 of them, rising from 0 bits */

    /* The probability that packets alone hold the backlog above a level, in a product's state. */
    double (*lift)(const void *context, size_t state, double bits);
    const void *context;
};

/* Its vectors have an entry for each state that is kept. */
struct strata {
    size_t n;
    size_t *states; /* their numbers in the product */
    double *lost;   /* bit/s, with the finite buffer */
    double *area;   /* the integral of strata_above() over all levels */

    size_t n_layers;
    double *edges;
    double *at_edges; /* strata_above() at each */

    /* Above the last edge the upward flux is `rising` × e^(growth × height). */
    double *speeds;
    struct medium medium;
    struct slab endless;
    double *rising, *growth;
    double step;
    size_t n_rungs;
    double **rungs; /* e^(growth × step × 2ⁱ) */
};

/* Enumerates the product, if it is small enough for that, and counts the states to keep. */
double strata_size(struct product *product);

/* NULL if the numbers leave a double's range. */
struct strata *strata_new(const struct strata_plan *plan);
void strata_free(struct strata *strata);

/* P(state and backlog > bits), just before the state ends. The caller frees it. */
double *strata_above(const struct strata *strata, double bits);

#endif
