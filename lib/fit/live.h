/* The model of one connection, from samples of the sum of a changing number of them. */
#ifndef LIB_FIT_LIVE_H
#define LIB_FIT_LIVE_H

#include "lib/fit/fit.h"

struct live_input {
    struct series series;
    uint32_t *connections; /* in each frame that is not a gap; at least 1 */
    struct arrivals arrivals;
    enum method method;
};

/* Samples cannot see packets. The largest declared, as Poisson unless all are evenly spaced. */
struct arrivals live_arrivals(const struct source *declared);

/* With a margin for sampling error. Overwrites the series. */
bool fit_live(struct live_input *input, struct fit *fit, struct error *error);

#endif
