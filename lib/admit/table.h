/*
 * What one connection of a class is charged in one bound, at every point of the grid. The
 * many-sources condition, with the corrections of correction.h, is
 *
 *     Σ n Λ(s, t)  ≤  s (B + Ct) + ln p + the least allowance − the largest toll
 *
 * Dividing by s (B + Ct) makes both sides fractions of the link. The table holds those in fixed
 * point, each rounded so as to admit less. A decision then needs only integer sums, and a release
 * undoes an admission exactly.
 */
#ifndef LIB_ADMIT_TABLE_H
#define LIB_ADMIT_TABLE_H

#include <stdatomic.h>
#include <stdint.h>

#include "lib/admit/grid.h"

#define TABLE_WHOLE 0x1p31        /* the whole link */
#define TABLE_TOO_MUCH UINT32_MAX /* a charge or toll that no budget can meet */

struct charge_table {
    uint32_t charge[GRID_ROWS][GRID_COLUMNS]; /* the left side for n = 1; rounded up, and never 0 */
    uint32_t budget[GRID_ROWS][GRID_COLUMNS]; /* the right side before the toll; rounded down */
    uint32_t toll[GRID_ROWS][GRID_COLUMNS];   /* rounded up */
    uint8_t first_budget[GRID_ROWS];          /* every column before it has a budget of 0 */
    bool has_toll;
};

/*
 * Takes milliseconds to seconds, so keep it off the daemon's loop. The caller frees the table. If
 * *stop turns true, this returns soon with a table of no use. `stop` may be NULL.
 */
struct charge_table *charge_table_new(const struct source *source, const struct bound *bound,
                                      struct role_in_bound role, const atomic_bool *stop);

/* Raises each charge to at least `floor` times the other table's, and takes the lower budget. */
void charge_table_floor(struct charge_table *table, const struct charge_table *other, double floor);

/* Roughly how long charge_table_new() takes, in seconds. */
double charge_table_effort(const struct source *source);

#endif
