/*
 * Figures that explain a link to people: its estimated overflow probability, the time scale of an
 * overflow, and how much of its capacity is taken. They come from a pass over all of the tables,
 * which is far slower than a decision. No decision depends on them.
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

/* The tariffs must have tables. */
struct overflow_estimate mix_estimate_overflow(const struct mix *mix);

/*
 * The capacity that is taken, in bit/s: the sum of the effective bandwidths. On a many-sources link
 * it is C/k if that is less, where k is the factor by which the tables would let the whole mix
 * grow.
 */
double mix_used(const struct mix *mix);

/*
 * How full the link is by its own rule, packet scale included: the mix fits up to about 1. Unless
 * `by_tables`, which takes some microseconds for each class held, only the additive rule counts.
 */
double mix_load(const struct mix *mix, bool by_tables);

#endif
