/*
 * The eigenvalues of a fluid queue by decomposition (three-moment paper, section 3). With t = −1/z,
 * each part has the eigenvalues g(t) of R + tQ, and each state of the product has the root of
 * Σ copies × g(t) = capacity. The parts must be reversible: all is then real, in the symmetric
 * form that scales each state by √π.
 */
#ifndef LIB_SOLVE_FLUID_MODES_H
#define LIB_SOLVE_FLUID_MODES_H

#include "lib/solve/common/product.h"

/* States in one source. Its matrices are on the stack, and Jacobi's method is cubic in this. */
#define MODES_MAX_PART 12

/* Orthonormal vectors of R + tQ: the i-th is the one that tends to state i as t goes to 0. */
struct basis {
    double vectors[MODES_MAX_PART][MODES_MAX_PART];
};

struct modes {
    const struct product *product; /* enumerated */
    double capacity;
    struct basis *bases; /* of each factor, at the last root found */
};

bool modes_suit(const struct product *product);
struct modes modes_new(const struct product *product, double capacity);
void modes_clear(struct modes *modes);

/*
 * The t, in bits, of a state whose rate is not the capacity: its term falls as e^(−x/t). It has the
 * sign of the state's drift, and is infinite for the one state whose term is constant.
 */
double modes_root(struct modes *modes, size_t state);

/* The product of √π with one vector of a factor's basis. */
double modes_overlap(const struct modes *modes, size_t factor, size_t vector);

/* After modes_root(): the product of √π with the state's unit eigenvector. */
double modes_weight(const struct modes *modes, size_t state);

#endif
