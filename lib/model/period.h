/*
 * The length of an on or off period, as a phase-type distribution: exponential stages in series or
 * side by side, chosen to match three given moments. Each stage becomes a state of the source's
 * chain.
 */
#ifndef LIB_MODEL_PERIOD_H
#define LIB_MODEL_PERIOD_H

#include <stddef.h>

#include "lib/base/error.h"

#define PERIOD_MAX_ORDER 16 /* stages in series; the variance can be as low as mean²/16 */

struct stage {
    double mean;   /* seconds */
    double entry;  /* probability that the period starts here */
    double onward; /* probability that the next stage follows; otherwise the period ends */
};

struct period {
    size_t n_stages;
    struct stage stages[2 * PERIOD_MAX_ORDER];
};

struct period period_exponential(double mean);

/*
 * m2 = E[X²]/mean², m3 = E[X³]/mean³. Fails if no distribution has them. A period too regular for
 * PERIOD_MAX_ORDER stages in a row gets the nearest one that varies more.
 */
bool period_match(struct period *period, double mean, double m2, double m3, struct error *error);

#endif
