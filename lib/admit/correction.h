/*
 * The Chernoff bound overstates the overflow, by a factor that depends on the traffic. An allowance
 * is the log of a factor that can be relied on. A mix gets the least of its parts' allowances,
 * since a little rough traffic takes away what smooth traffic gains.
 * See docs/reference/admission.md.
 */
#ifndef LIB_ADMIT_CORRECTION_H
#define LIB_ADMIT_CORRECTION_H

#include "lib/admit/grid.h"

/* At one s and t, for a bound of e^−exponent, given the toll. Infinite if it never varies. */
double part_allowance(const struct part *part, double s, double t, double exponent, double toll);

/* For each rung of the grid, given the part's Λ there. */
void part_tolls(const struct part *part, const struct grid *grid, double s, const double *cumulants,
                double *tolls);

#endif
