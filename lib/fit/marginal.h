/* The distribution of one frame. */
#ifndef LIB_FIT_MARGINAL_H
#define LIB_FIT_MARGINAL_H

#include "lib/fit/series.h"

struct marginal {
    size_t n;
    double *sorted; /* the frames that are not gaps, in bits; free() it */
};

struct marginal marginal_of(const struct series *series);

/* The least frame that at least this share of the frames do not exceed. There is a frame. */
double marginal_quantile(const struct marginal *marginal, double share);

/* The share of frames below `bits`. */
double marginal_below(const struct marginal *marginal, double bits);

#endif
