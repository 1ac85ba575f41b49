/*
 * The cumulant generating function Λ(s, t) = ln E[e^(s × the bits that a source sends in a time
 * t)], on which the many-sources rule is built. It is computed for one s at a time, along a ladder:
 * a series of times, called rungs, that grows about geometrically.
 */
#ifndef LIB_MODEL_CUMULANT_H
#define LIB_MODEL_CUMULANT_H

#include "lib/model/source.h"

/*
 * Rungs in each doubling of t. They are evenly spaced, so one matrix steps through all of them and
 * is then squared for the next doubling. More would follow Λ more closely, in larger tables.
 */
#define LADDER_OCTAVE 6

struct ladder {
    double first; /* seconds */
    size_t rungs;
};

/* first × 2^k × (1 + j/LADDER_OCTAVE), for rung k × LADDER_OCTAVE + j. */
double ladder_time(struct ladder ladder, size_t rung);

/*
 * Fills in Λ of one copy of the part at each rung, for s > 0 per bit. Evenly spaced packets make Λ
 * ripple with t, and the result then runs over the tops of the ripples. Poisson packets use the
 * exact transform, whatever `pade` says. A value may be infinite.
 */
void part_cumulants(const struct part *part, double s, struct ladder ladder, double *cumulants);

#endif
