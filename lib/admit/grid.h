/*
 * The points (s, t) at which the many-sources rule is tested. The rule asks that for every time t
 * there be an s with
 *
 *     Σ n Λ(s, t)  ≤  s (B + Ct) + ln p
 *
 * where C is the capacity of a bound (bound.h), B its buffer, p its overflow target, and Λ(s, t) =
 * ln E[e^(s × bits)] for what one connection sends in t. The points depend on the bound alone, so
 * all of its classes use the same ones.
 *
 * A column is one s. A row is one t, in which B + Ct bits may arrive. Two neighbouring rows enclose
 * a span of time, and one s must hold at both of its ends. The right side is linear in t and the
 * table's straight lines lie above Λ, so that s holds for the whole span.
 *
 * Two rows cover the times outside the grid. The first sets the traffic of the shortest time
 * against B alone, which covers every shorter time. The last sets the traffic of the longest time
 * against Ct alone, which covers every longer one.
 */
#ifndef LIB_ADMIT_GRID_H
#define LIB_ADMIT_GRID_H

#include "lib/admit/bound.h"
#include "lib/model/cumulant.h"

/* Enough for 18 doublings of t. Two rows to a span make a multiple of 8, as simd.h needs. */
#define GRID_SPANS 112
#define GRID_ROWS (GRID_SPANS + 1)
#define GRID_RUNGS (GRID_ROWS - 2) /* different times: the first and last rows repeat one */

/* Also a multiple of 8. More columns would admit a little more, at the cost of larger tables. */
#define GRID_COLUMNS 96
#define GRID_THETA 60 /* the column in which s = θ */

struct grid {
    double capacity;        /* bit/s */
    double exponent;        /* −ln(overflow) */
    struct ladder ladder;   /* the times at which Λ is computed */
    double s[GRID_COLUMNS]; /* per bit, rising */
    double t[GRID_ROWS];    /* seconds */
    double bits[GRID_ROWS]; /* B + Ct; only B in the first row, and only Ct in the last */
};

void grid_init(struct grid *grid, const struct bound *bound);

/*
 * The grid on which the traffic ahead of a queue is worked out: s is scaled, and the times begin at
 * the lead. It stands for a link that this traffic alone would fill.
 */
void grid_init_ahead(struct grid *ahead, const struct grid *grid, struct role_in_bound role);

/* The rung of the ladder whose traffic a row charges. */
static inline size_t grid_rung(size_t row)
{
    return row == 0 ? 0 : row > GRID_RUNGS ? GRID_RUNGS - 1 : row - 1;
}

#endif
