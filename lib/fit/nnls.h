/*
 * Non-negative least squares, by the active-set method of Lawson and Hanson. Fits use it to solve
 * for variances, which cannot be negative. It frees the unknown that would help most, solves for
 * the free ones with LAPACK, and holds at 0 any that would turn negative, until none would help.
 */
#ifndef LIB_FIT_NNLS_H
#define LIB_FIT_NNLS_H

#include <stddef.h>

/* The x ≥ 0 that brings Ax nearest to b. `a` is rows × columns, by rows, and all is finite. */
void nnls(size_t rows, size_t columns, const double *a, const double *b, double *x);

#endif
