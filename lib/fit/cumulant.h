/* Layers at a ladder of time constants, matched to the variance and third moment at every scale. */
#ifndef LIB_FIT_CUMULANT_H
#define LIB_FIT_CUMULANT_H

#include "lib/fit/layers.h"
#include "lib/fit/scales.h"

/*
 * For one of `connections` that sent the data together: their cumulants add, so each has a share.
 * `margin` is the number of standard errors to add to each variance.
 */
void match_cumulants(const struct scales *scales, double connections, double margin,
                     const struct arrivals *arrivals, struct layers *layers);

#endif
