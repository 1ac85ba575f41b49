/* The histogram filter of Shah-Heydari 3.4.1: a mean that leaves out stray estimates. */
#ifndef LIB_FIT_FILTER_H
#define LIB_FIT_FILTER_H

#include <stddef.h>

/* The mean of the fullest bin, once the bins are so wide that it holds most of n ≥ 1 values. */
double histogram_filter(const double *values, size_t n);

#endif
