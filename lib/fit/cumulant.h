/* Layers at a ladder of time constants, matched to the variance and third moment at every scale. */
#ifndef LIB_FIT_CUMULANT_H
#define LIB_FIT_CUMULANT_H

#include "lib/fit/layers.h"
#include "lib/fit/scales.h"

/* How many standard errors to add to each cumulant. */
struct margins {
    double mean, variance, third;
};

/* For one of `connections` that sent the data together. Their cumulants add, so each has a share.
 */
void match_cumulants(const struct scales *scales, double connections, struct margins margins,
                     const struct arrivals *arrivals, struct layers *layers);

#endif
