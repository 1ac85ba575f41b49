/*
 * A mix that fills a buffer as a given one does, with far fewer events to simulate. A fast link has
 * millions of packets a second, but a buffer of many packets feels only their variance. So:
 *
 *   - every source sends fluid, and one Poisson stream of large packets stands for the packets;
 *   - bursts far shorter than an overflow go into that stream too;
 *   - periodic streams whose ripple matters stay periodic, as fewer and larger ones;
 *   - N like sources become N/k² that are k times as large, which keeps their covariance.
 */
#ifndef LIB_SOLVE_GENERAL_COARSE_H
#define LIB_SOLVE_GENERAL_COARSE_H

#include "lib/solve/general/saddle.h"

struct coarse {
    struct queue_problem problem; /* its capacity leaves as much spare as the original's */
    struct source *sources;
    struct connections *loads;
};

/* Keeps the queue near `saddle`. Clear it even if this fails. */
bool coarse_init(struct coarse *coarse, const struct queue_problem *problem,
                 const struct product *product, struct saddle saddle);
void coarse_clear(struct coarse *coarse);

#endif
