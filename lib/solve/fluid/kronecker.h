/*
 * The eigenvectors of a fluid queue's whole chain. Each is the Kronecker product of one vector for
 * each source (three-moment paper, section 3), summed over the states that differ only in which of
 * the like sources is where.
 */
#ifndef LIB_SOLVE_FLUID_KRONECKER_H
#define LIB_SOLVE_FLUID_KRONECKER_H

#include "lib/solve/fluid/modes.h"

/* Builds unit eigenvectors of the product from those of its parts. */
struct kronecker;
struct kronecker *kronecker_new(const struct product *product);
void kronecker_free(struct kronecker *kronecker);

/* After modes_root(), with a finite root. False if rounding has spoilt the vector. */
bool kronecker_vector(struct kronecker *kronecker, const struct modes *modes, size_t state,
                      double *vector);

#endif
