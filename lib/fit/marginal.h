/*
 * The marginal distribution of a series: its frames in order of size, for quantiles and histograms.
 */
#ifndef LIB_FIT_MARGINAL_H
#define LIB_FIT_MARGINAL_H

#include "lib/fit/series.h"

struct marginal {
    size_t n;
    double *sorted; /* the frames that are not gaps, in bits; free() it */
};

struct marginal marginal_of(const struct series *series);

/* The least frame x with P(frame ≤ x) ≥ probability. There must be at least one frame. */
double marginal_quantile(const struct marginal *marginal, double probability);

/* The fraction of the frames that are below `bits`. */
double marginal_below(const struct marginal *marginal, double bits);

#endif
