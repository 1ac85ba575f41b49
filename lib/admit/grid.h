/*
 * The values of s and t at which the many-sources rule is tested. They depend on the link alone.
 *
 * Each row is one time t, with B + Ct bits to spend. Two rows in turn enclose a span of time, and
 * one s must serve at both ends, which proves the rule for all of the span. The first row charges
 * the traffic of the shortest time against B alone, and the last that of the longest against Ct
 * alone; that takes care of all shorter and all longer times.
 */
#ifndef LIB_ADMIT_GRID_H
#define LIB_ADMIT_GRID_H

#include "lib/model/cumulant.h"
#include "lib/model/link.h"

#define GRID_SPANS 112
#define GRID_ROWS (GRID_SPANS + 1)
#define GRID_RUNGS (GRID_ROWS - 2)
#define GRID_COLUMNS 96
#define GRID_THETA 60 /* the column in which s = θ */

struct grid {
    double capacity;
    double exponent; /* −ln(overflow) */
    struct ladder ladder;
    double s[GRID_COLUMNS];
    double t[GRID_ROWS];
    double bits[GRID_ROWS];
};

void grid_init(struct grid *grid, const struct link_spec *link);

/* The rung of the ladder whose traffic a row charges. */
static inline size_t grid_rung(size_t row)
{
    return row == 0 ? 0 : row > GRID_RUNGS ? GRID_RUNGS - 1 : row - 1;
}

#endif
