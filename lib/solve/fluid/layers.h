/*
 * The fluid queue of any chain, solved by stacking bands (band.h). The lowest levels may be cut
 * into layers, in which packets can also lift the backlog whenever the state changes. That is
 * Akar's (3.11), which the periodic solvers need. A plain fluid queue has no layers.
 */
#ifndef LIB_SOLVE_FLUID_LAYERS_H
#define LIB_SOLVE_FLUID_LAYERS_H

#include "lib/solve/common/product.h"
#include "lib/solve/fluid/band.h"

/* Not counting the rare ones. The cost is cubic, and is 6 s at this size. */
#define LAYERS_MAX_STATES 1000
/* A large chain drops the states that are less likely than this, which no target can notice. */
#define LAYERS_RARE 1e-22

struct layers_plan {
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
struct layers {
    size_t n;
    size_t *states; /* their numbers in the product */
    double *lost;   /* bit/s, with the finite buffer */
    double *area;   /* the integral of layers_above() over all levels */

    size_t n_layers;
    double *edges;
    double *at_edges; /* layers_above() at each */

    /* Above the last edge the upward flux is `rising` × e^(growth × height). */
    double *speeds;
    struct flow flow;
    struct band infinite;
    double *rising, *growth;
    double step;
    size_t n_powers;
    double **powers; /* e^(growth × step × 2ⁱ) */
};

/* Enumerates the product, if it is small enough for that, and counts the states to keep. */
double layers_size(struct product *product);

/* NULL if the numbers leave a double's range. */
struct layers *layers_new(const struct layers_plan *plan);
void layers_free(struct layers *layers);

/* P(state and backlog > bits), just before the state ends. The caller frees it. */
double *layers_above(const struct layers *layers, double bits);

#endif
