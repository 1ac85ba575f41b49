/*
 * Where the many-sources asymptote is too low. It looks at one t at a time, but traffic that comes
 * round regularly gives the queue a new chance in every cycle, at that cycle's worst moment. A toll
 * is the log of the factor by which that can raise the overflow. A mix pays the largest of its
 * parts' tolls, each of which assumes a link full of that part. See docs/reference/admission.md.
 */
#ifndef LIB_ADMIT_TOLL_H
#define LIB_ADMIT_TOLL_H

#include "lib/admit/grid.h"

/* For each rung of the grid, given the part's Λ there. */
void part_tolls(const struct part *part, const struct grid *grid, double s, const double *cumulants,
                double *tolls);

#endif
