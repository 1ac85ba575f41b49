/*
 * One class on one link, at every point of the grid. The many-sources condition
 *
 *     Σ n Λ(s, t)  ≤  s (B + Ct) + ln(overflow) + the least allowance − the largest toll
 *
 * is divided by s (B + Ct), which makes both sides shares of the link, and held in fixed point.
 */
#ifndef LIB_ADMIT_TABLE_H
#define LIB_ADMIT_TABLE_H

#include <stdint.h>

#include "lib/admit/grid.h"

#define SHARE_WHOLE 0x1p31
#define SHARE_TOO_MUCH UINT32_MAX

struct share_table {
    uint32_t charge[GRID_ROWS][GRID_COLUMNS]; /* the left side for n = 1; rounded up, and never 0 */
    uint32_t budget[GRID_ROWS]
                   [GRID_COLUMNS];          /* the right, toll aside; rounded down, to 0 at least */
    uint32_t toll[GRID_ROWS][GRID_COLUMNS]; /* rounded up */
    uint8_t first_budget[GRID_ROWS];        /* every column before it has a budget of 0 */
    bool has_toll;
};

/* Slow. free() it. */
struct share_table *share_table_new(const struct source *source, const struct link_spec *link);

/* Raises the charges to at least the share `floor` of another table's, and lowers the budgets to
 * its. */
void share_table_floor(struct share_table *table, const struct share_table *other, double floor);

/* Roughly how long that takes, in seconds. */
double share_table_effort(const struct source *source);

#endif
