#include "lib/admit/overflow_estimate.h"

#include <math.h>

/* Both sides of the many-sources condition along one row, in the tables' units. */
struct row {
    double used[GRID_COLUMNS];
    double budget[GRID_COLUMNS]; /* less the toll; −∞ where the table's budget was cut off at 0 */
};

/* How badly the mix does in one cell: smaller is better. */
typedef double measure(const struct grid *grid, size_t row, size_t column, double used,
                       double budget);

static void add_up(const struct mix *mix, size_t index, struct row *row)
{
    double tolls[GRID_COLUMNS] = {0};

    for (size_t i = 0; i < GRID_COLUMNS; i++) {
        row->used[i] = 0;
        row->budget[i] = TABLE_WHOLE;
    }
    for (size_t k = 0; k < mix_classes(mix); k++) {
        const struct charge_table *table = mix_tariff(mix, k)->table;
        double count = (double)mix_count(mix, k);
        for (size_t i = 0; count > 0 && i < GRID_COLUMNS; i++) {
            double charge = table->charge[index][i], budget = table->budget[index][i];
            row->used[i] += charge == TABLE_TOO_MUCH ? INFINITY : count * charge;
            row->budget[i] = budget < row->budget[i] ? budget : row->budget[i];
            tolls[i] = table->toll[index][i] > tolls[i] ? table->toll[index][i] : tolls[i];
        }
    }
    for (size_t i = 0; i < GRID_COLUMNS; i++)
        row->budget[i] = row->budget[i] > 0 ? row->budget[i] - tolls[i] : -INFINITY;
}

/*
 * The largest over the spans, of the least over s, of the worse of the measures at the span's two
 * ends. Sets *time to the middle of that span.
 */
static double worst_span(const struct mix *mix, measure *of, double *time)
{
    double values[2][GRID_COLUMNS] = {0}, worst = -INFINITY;
    struct grid grid;
    struct row row;

    grid_init(&grid, &mix_tariff(mix, 0)->link);
    for (size_t index = 0; index < GRID_ROWS; index++) {
        double best = INFINITY;
        add_up(mix, index, &row);
        for (size_t i = 0; i < GRID_COLUMNS; i++) {
            values[index % 2][i] = of(&grid, index, i, row.used[i], row.budget[i]);
            double both = values[0][i] > values[1][i] ? values[0][i] : values[1][i];
            best = both < best ? both : best;
        }
        if (index > 0 && best > worst) {
            worst = best;
            *time = (grid.t[index - 1] + grid.t[index]) / 2;
        }
    }
    return worst;
}

/*
 * The Chernoff bound on ln P(overflow): Σ n Λ − s (B + Ct), with the allowance and toll if the
 * table has kept them. Where the charges equal the budget, this is ln p.
 */
static double log_overflow(const struct grid *grid, size_t row, size_t column, double used,
                           double budget)
{
    double unit = grid->s[column] * grid->bits[row] / TABLE_WHOLE;

    return isfinite(budget) ? (used - budget) * unit - grid->exponent : (used - TABLE_WHOLE) * unit;
}

/* The fraction of the cell's budget that is used. */
static double fullness(const struct grid *grid, size_t row, size_t column, double used,
                       double budget)
{
    (void)grid, (void)row, (void)column;
    return budget > 0 ? used / budget : INFINITY;
}

struct overflow_estimate mix_estimate_overflow(const struct mix *mix)
{
    const struct link_spec *link = &mix_tariff(mix, 0)->link;
    double time = 0;

    if (mix_is_lossless(mix))
        return (struct overflow_estimate){0, NAN};
    double overflow = exp(fmin(worst_span(mix, log_overflow, &time), 0));

    /* An overloaded link's backlog grows for ever, which the tables' longest span cannot show. */
    if (mix_mean(mix) >= link->capacity)
        overflow = 1;
    return (struct overflow_estimate){mix_is_additive(mix) ? fmin(overflow, link->overflow)
                                                           : overflow,
                                      link->buffer > 0 ? time : 0};
}

double mix_used(const struct mix *mix)
{
    const struct tariff *tariff = mix_tariff(mix, 0);
    double used = mix_cost(mix, SUM_BANDWIDTH), time;

    if (!tariff->table || mix_connections(mix) == 0)
        return used;
    return fmin(used, tariff->link.capacity * worst_span(mix, fullness, &time));
}

double mix_load(const struct mix *mix, bool by_tables)
{
    const struct tariff *tariff = mix_tariff(mix, 0);
    double capacity = tariff->link.capacity, packets = mix_cost(mix, SUM_PACKETS), time;
    double lossless =
        fmax(mix_cost(mix, SUM_PEAK) / capacity, packets > 0 ? packets / tariff->link.buffer : 0);
    double load = fmax(mix_cost(mix, SUM_BANDWIDTH) / capacity,
                       fmin(mix_cost(mix, SUM_GUARD) / capacity, lossless));

    return by_tables && tariff->table ? fmin(load, worst_span(mix, fullness, &time)) : load;
}
