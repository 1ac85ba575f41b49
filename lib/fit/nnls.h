/* Non-negative least squares, by the active-set method of Lawson and Hanson. */
#ifndef LIB_FIT_NNLS_H
#define LIB_FIT_NNLS_H

#include <stddef.h>

/* The x ≥ 0 that brings Ax nearest to b. `a` is rows × columns, by rows, and all is finite. */
void nnls(size_t rows, size_t columns, const double *a, const double *b, double *x);

#endif
