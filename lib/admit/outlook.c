#include "lib/admit/outlook.h"

#include <math.h>

/* The log of the bound on overflow at each s of a row. */
static void row_bounds(const struct mix *mix, const struct grid *grid, size_t row, double *bounds)
{
    double used[GRID_COLUMNS] = {0}, budget[GRID_COLUMNS];

    for (size_t i = 0; i < GRID_COLUMNS; i++)
        budget[i] = SHARE_WHOLE;
    for (size_t class = 0; class < mix_classes(mix); class ++) {
        const struct share_table *table = mix_tariff(mix, class)->table;
        double count = (double)mix_count(mix, class);
        for (size_t i = 0; count > 0 && i < GRID_COLUMNS; i++) {
            uint32_t charge = table->charge[row][i];
            used[i] += charge == SHARE_TOO_MUCH ? INFINITY : count * charge;
            budget[i] = fmin(budget[i], table->budget[row][i]);
        }
    }
    for (size_t i = 0; i < GRID_COLUMNS; i++) {
        double unit = grid->s[i] * grid->bits[row] / SHARE_WHOLE;
        /* A budget of 0 no longer tells of the target or the allowance. */
        bounds[i] = budget[i] > 0 ? (used[i] - budget[i]) * unit - grid->exponent
                                  : (used[i] - SHARE_WHOLE) * unit;
    }
}

struct outlook mix_outlook(const struct mix *mix)
{
    const struct link_spec *link = &mix_tariff(mix, 0)->link;
    double bounds[2][GRID_COLUMNS], worst = -INFINITY, time_scale = NAN;
    struct grid grid;

    if (mix_is_lossless(mix))
        return (struct outlook){0, NAN};
    grid_init(&grid, link);
    row_bounds(mix, &grid, 0, bounds[0]);
    for (size_t row = 1; row < GRID_ROWS; row++) {
        double best = INFINITY;
        row_bounds(mix, &grid, row, bounds[row % 2]);
        for (size_t i = 0; i < GRID_COLUMNS; i++)
            best = fmin(best, fmax(bounds[0][i], bounds[1][i]));
        if (best > worst) {
            worst = best;
            time_scale = link->buffer > 0 ? (grid.t[row - 1] + grid.t[row]) / 2 : 0;
        }
    }
    double overflow = exp(fmin(worst, 0));
    return (struct outlook){mix_is_additive(mix) ? fmin(overflow, link->overflow) : overflow,
                            time_scale};
}
