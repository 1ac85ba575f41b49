/* Λ(s, t) = ln E[e^(s × the bits that a source sends in a time t)], along a ladder of times. */
#ifndef LIB_MODEL_CUMULANT_H
#define LIB_MODEL_CUMULANT_H

#include "lib/model/source.h"

/* Evenly spaced within each doubling, so that one matrix steps through a whole octave. */
#define LADDER_OCTAVE 6

struct ladder {
    double first; /* seconds */
    size_t rungs;
};

double ladder_time(struct ladder ladder, size_t rung);

/*
 * For one copy, and s > 0 per bit. Where evenly spaced packets make Λ ripple with t, this gives the
 * crests. Poisson packets use the exact transform. A value may be infinite.
 */
void part_cumulants(const struct part *part, double s, struct ladder ladder, double *cumulants);

#endif
