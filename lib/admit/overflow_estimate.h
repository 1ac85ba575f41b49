/*
 * Figures that explain a link to people: its estimated overflow probability, the time scale of an
 * overflow, and how much of its capacity is taken. They come from a pass over all of the tables,
 * which is far slower than a decision.
 */
#ifndef LIB_ADMIT_OVERFLOW_ESTIMATE_H
#define LIB_ADMIT_OVERFLOW_ESTIMATE_H

#include <math.h>

#include "lib/admit/mix.h"

/*
 * Seconds. An additive link has no tables, and no more than this is spent on making them only to
 * explain it, since somebody is waiting for the answer.
 */
#define ESTIMATE_MAX_EFFORT 2.0

struct overflow_estimate {
    double overflow;   /* the many-sources estimate, which errs on the high side */
    double time_scale; /* seconds over which an overflow most likely builds up; NAN if none can */
};

#define ESTIMATE_UNKNOWN ((struct overflow_estimate){NAN, NAN})

/* The tariffs must have tables. For the link it is that of the queue which is nearest its target.
 */
struct overflow_estimate mix_estimate_queue(const struct mix *mix, size_t queue);
struct overflow_estimate mix_estimate_overflow(const struct mix *mix);

/*
 * The fraction of what a queue can take that is taken, the traffic ahead of it included: the sum of
 * the effective bandwidths over the capacity. Under many-sources it is 1/k if that is less, where k
 * is the factor by which the tables would let the whole mix grow.
 */
double mix_queue_used(const struct mix *mix, size_t queue);

/* The link's capacity times that fraction for its fullest queue, in bit/s. */
double mix_used(const struct mix *mix);

/*
 * Fills in how full each of LINK_MAX_QUEUES queues is by its own rule, with its cap and the packet
 * scale: the mix fits up to 1. Unless `by_tables`, which takes some microseconds for each class
 * held, only the additive rule counts.
 */
void mix_loads(const struct mix *mix, bool by_tables, double *loads);

#endif
