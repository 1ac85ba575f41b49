/* Explaining a link: how near it is to its promise, and what each policy would let in. */
#ifndef LIB_ADMIT_OVERFLOW_ESTIMATE_H
#define LIB_ADMIT_OVERFLOW_ESTIMATE_H

#include <math.h>

#include "lib/admit/mix.h"

/* The seconds worth spending on tables only to explain a link that has none. */
#define ESTIMATE_MAX_EFFORT 2.0

struct overflow_estimate {
    double overflow;   /* the many-sources estimate, which errs on the high side */
    double time_scale; /* seconds over which an overflow most likely builds up; NAN if none can */
};

#define ESTIMATE_UNKNOWN ((struct overflow_estimate){NAN, NAN})

/* The tariffs must have tables. */
struct overflow_estimate mix_estimate_overflow(const struct mix *mix);

/*
 * In bit/s, the part of the capacity that is taken: the sum of the effective bandwidths or, if that
 * is less, the capacity over the factor by which the tables would let the whole mix grow.
 */
double mix_used(const struct mix *mix);

#endif
