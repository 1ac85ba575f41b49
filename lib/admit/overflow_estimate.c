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

static void add_up(const struct totals *totals, size_t index, struct row *row)
{
    double tolls[GRID_COLUMNS] = {0};

    for (size_t i = 0; i < GRID_COLUMNS; i++) {
        row->used[i] = 0;
        row->budget[i] = TABLE_WHOLE;
    }
    for (size_t k = 0; k < totals->n_members; k++) {
        const struct charge_table *table = totals->members[k].term->table;
        double count = (double)totals->members[k].count;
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
static double worst_span(const struct totals *totals, measure *of, double *time)
{
    double values[2][GRID_COLUMNS] = {0}, worst = -INFINITY;
    struct grid grid;
    struct row row;

    grid_init(&grid, &totals->bound);
    for (size_t index = 0; index < GRID_ROWS; index++) {
        double best = INFINITY;
        add_up(totals, index, &row);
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

static struct overflow_estimate estimate(const struct totals *totals)
{
    const struct bound *bound = &totals->bound;
    double time = 0;

    if (totals_is_lossless(totals))
        return (struct overflow_estimate){0, NAN};
    double overflow = exp(fmin(worst_span(totals, log_overflow, &time), 0));

    /* An overloaded link's backlog grows for ever, which the tables' longest span cannot show. */
    if (totals_mean(totals) >= bound->capacity)
        overflow = 1;
    return (struct overflow_estimate){totals_is_additive(totals) ? fmin(overflow, bound->overflow)
                                                                 : overflow,
                                      bound->buffer > 0 ? time : 0};
}

struct overflow_estimate mix_estimate_queue(const struct mix *mix, size_t queue)
{
    struct overflow_estimate best = ESTIMATE_UNKNOWN;
    size_t n;

    for (const struct totals *totals = mix_totals(mix, &n); n > 0; n--, totals++) {
        struct overflow_estimate one = totals->bound.queue == queue ? estimate(totals) : best;
        best = best.overflow <= one.overflow ? best : one;
    }
    return best;
}

struct overflow_estimate mix_estimate_overflow(const struct mix *mix)
{
    struct overflow_estimate worst = ESTIMATE_UNKNOWN;
    double nearest = -1;
    size_t n;
    const struct totals *totals = mix_totals(mix, &n);

    for (size_t i = 0; i < n; i++) {
        if (i > 0 && totals[i].bound.queue == totals[i - 1].bound.queue)
            continue;
        struct overflow_estimate one = mix_estimate_queue(mix, totals[i].bound.queue);
        if (one.overflow / totals[i].bound.overflow > nearest) {
            nearest = one.overflow / totals[i].bound.overflow;
            worst = one;
        }
    }
    return worst;
}

static double with_tables(const struct totals *totals, double additive)
{
    double time;

    if (totals->bound.policy != POLICY_MANY_SOURCES || totals->connections == 0)
        return additive;
    return fmin(additive, worst_span(totals, fullness, &time));
}

/* In bit/s of the bound's capacity. */
static double used(const struct totals *totals)
{
    double bandwidth = totals_cost(totals, SUM_BANDWIDTH);

    return fmin(bandwidth, totals->bound.capacity * with_tables(totals, INFINITY));
}

/* As a part of `whole`. NAN for a queue that is not reserved. */
static double queue_used(const struct mix *mix, size_t queue, double whole)
{
    double least = NAN;
    size_t n;

    for (const struct totals *totals = mix_totals(mix, &n); n > 0; n--, totals++) {
        if (totals->bound.queue == queue)
            least = fmin(least, used(totals) * (whole / totals->bound.capacity));
    }
    return least;
}

double mix_queue_used(const struct mix *mix, size_t queue)
{
    return queue_used(mix, queue, 1);
}

double mix_used(const struct mix *mix)
{
    double most = 0;

    for (size_t queue = 0; queue < LINK_MAX_QUEUES; queue++)
        most = fmax(most, queue_used(mix, queue, mix_tariff(mix, 0)->capacity));
    return most;
}

static double additive_load(const struct totals *totals)
{
    double capacity = totals->bound.capacity, packets = totals_cost(totals, SUM_PACKETS);
    double lossless = fmax(totals_cost(totals, SUM_PEAK) / capacity,
                           packets > 0 ? packets / totals->bound.buffer : 0);

    return fmax(totals_cost(totals, SUM_BANDWIDTH) / capacity,
                fmin(totals_cost(totals, SUM_GUARD) / capacity, lossless));
}

void mix_loads(const struct mix *mix, bool by_tables, double *loads)
{
    size_t n;

    for (size_t queue = 0; queue < LINK_MAX_QUEUES; queue++)
        loads[queue] = NAN;
    for (const struct totals *totals = mix_totals(mix, &n); n > 0; n--, totals++) {
        size_t queue = totals->bound.queue;
        double load =
            by_tables ? with_tables(totals, additive_load(totals)) : additive_load(totals);
        loads[queue] = fmin(loads[queue], fmax(load, mix_cap_used(mix, queue)));
    }
    for (size_t queue = 0; queue < LINK_MAX_QUEUES; queue++)
        loads[queue] = fmax(loads[queue], 0);
}
