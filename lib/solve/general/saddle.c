#include "lib/solve/general/saddle.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/simulator/profile.h"

/* Both grids span 48 octaves, from a fraction of the smallest packet or burst. */
#define TIMES ((size_t)48 * LADDER_OCTAVE)
#define COLUMNS 144
#define COLUMNS_IN_OCTAVE 3
#define FINEST 32

/* Beyond this, e^(s × packet) would overflow. */
#define MAX_PACKET_EXPONENT 600

/* The sum of states³ over the parts that takes about half a second. */
#define MAX_EFFORT 2e5

/*
 * With a shallow buffer, Bahadur and Rao's factor 1/√(4πI) gives the time in overload, and the
 * queue takes about 0.7 times as long again to drain: 4π/1.7². Fitted to the exact fluid solver.
 */
#define SHALLOW 4.3

/* A shallow buffer loses 1/s bits so many times in each t of overflow. Fitted in the same way. */
#define LOSING 0.7

struct saddle_table {
    struct ladder ladder;
    double mean;
    double s[COLUMNS];
    double excess[TIMES][COLUMNS]; /* Λ less s × mean × t */
};

double part_burst(const struct part *part, double time)
{
    double burst = 0, mean = part_mean(part);

    if (part->arrivals.kind == ARRIVALS_BUCKET)
        return fmin(part->arrivals.bucket, (part_top_rate(part) - mean) * time);
    for (size_t i = 0; i < part->states && part->states > 1; i++)
        burst =
            fmax(burst, fabs(part->rates[i] - mean) * fmin(time, 1 / part_leaving_rate(part, i)));
    return burst;
}

static double smallest_amount(const struct product *product)
{
    double smallest = INFINITY;

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        double burst = part_burst(part, INFINITY), packet = part->arrivals.packet;
        smallest =
            fmin(smallest, fmin(burst > 0 ? burst : INFINITY, packet > 0 ? packet : INFINITY));
    }
    return isfinite(smallest) ? smallest : 1;
}

/* Two states with a chain's top rate, its rate's mean and variance, and its long-run variance. */
static bool add_two_states(struct source *source, const struct part *part)
{
    double mean = part_mean(part), top = part_top_rate(part), variance = 0;

    for (size_t i = 0; i < part->states; i++)
        variance += part->stationary[i] * pow(part->rates[i] - mean, 2);
    if (!(variance > 0 && top > mean))
        return source_add_chain(source, &part->arrivals, 1, 1, &mean, &(double){0},
                                &(struct error){0});
    double low = fmax(mean - variance / (top - mean), 0), high = (mean - low) / (top - low);
    double switching = 2 * variance / part_burst_variance(part) / part_transition_scale(part);
    if (part->arrivals.kind == ARRIVALS_BERNOULLI)
        switching = fmin(fabs(switching), 1);
    return source_add_chain(source, &part->arrivals, 1, 2, (double[]){low, top},
                            (double[]){0, switching * high, switching * (1 - high), 0},
                            &(struct error){0});
}

/* E[e^(x × (packets sent − packets earned))] − 1, if the latter has the fractional part f. */
static double ripple(double f, double x)
{
    return (1 - f) * expm1(-f * x) + f * expm1((1 - f) * x);
}

/*
 * What evenly spaced packets add to the fluid's Λ. A source that stays in one state has earned a
 * known number of packets; the ripple is held at its crest, since the queue takes the worst time.
 * For one that has moved, the number is taken as exponential with the mean μ, which gives its
 * fractional part E[f (1 − f)] = μ coth(1/2μ) − 2μ². Admission assumes the worst for those, and
 * that is far too much if bursts are shorter than the packets' spacing.
 */
static double periodic_excess(const struct part *part, double s, double t, double fluid)
{
    double x = s * part->arrivals.packet, each_bit = t / part->arrivals.packet;
    double crest = x < 1e-4 ? 0.5 : 1 / x - 1 / expm1(x), moved = 1, excess = 0;
    double earned = fmin(2 * fluid / (s * t) - part_mean(part), part_top_rate(part)) * each_bit;

    if (x > MAX_PACKET_EXPONENT)
        return INFINITY;
    for (size_t i = 0; i < part->states; i++) {
        double stayed = part->stationary[i] *
                        exp((s * part->rates[i] - part_leaving_rate(part, i)) * t - fluid);
        moved -= stayed;
        earned -= stayed * part->rates[i] * each_bit;
        excess += stayed * ripple(fmin(part->rates[i] * each_bit, crest), x);
    }
    if (moved > 1e-9 && earned > 0) {
        double mean = fmin(earned / moved, 100),
               variance = mean / tanh(0.5 / mean) - 2 * mean * mean;
        excess += moved * ripple(fmin(0.5 - sqrt(0.25 - variance), crest), x);
    }
    return log1p(excess);
}

void part_excess(const struct part *part, double s, struct ladder ladder, double *excess)
{
    bool modulated_periodic = part->arrivals.kind == ARRIVALS_PERIODIC && part->states > 1;
    double mean = part_mean(part);
    struct part fluid = *part;

    fluid.arrivals.kind = ARRIVALS_FLUID;
    part_cumulants(modulated_periodic ? &fluid : part, s, ladder, excess);
    for (size_t row = 0; row < ladder.rungs; row++) {
        double t = ladder_time(ladder, row);
        if (modulated_periodic)
            excess[row] += periodic_excess(part, s, t, excess[row]);
        excess[row] = fmax(excess[row] - s * mean * t, 0);
    }
}

static void add_part(struct saddle_table *table, const struct part *part, double copies)
{
    double excess[TIMES];

    for (size_t column = 0; column < COLUMNS; column++) {
        part_excess(part, table->s[column], table->ladder, excess);
        for (size_t row = 0; row < TIMES; row++)
            table->excess[row][column] += copies * excess[row];
    }
}

struct saddle_table *saddle_table_new(const struct product *product, double capacity)
{
    struct saddle_table *table = xcalloc(1, sizeof *table);
    double finest = smallest_amount(product) / FINEST;

    table->ladder = (struct ladder){finest / capacity, TIMES};
    table->mean = product->mean;
    for (int column = 0; column < COLUMNS; column++)
        table->s[column] = exp2((double)(column + 1 - COLUMNS) / COLUMNS_IN_OCTAVE) / finest;
    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        double effort = pow((double)part->states, 3) * (double)product->n_factors;
        struct source smaller = {0};
        if (part->states > 2 && effort > MAX_EFFORT && add_two_states(&smaller, part))
            part = smaller.parts;
        add_part(table, part, product->factors[f].count);
        source_clear(&smaller);
    }
    return table;
}

/* The most over s at one t. The function is concave, so a parabola refines the best column. */
static struct saddle best_in_row(const struct saddle_table *table, size_t row, double capacity,
                                 double level)
{
    const double *s = table->s, *excess = table->excess[row];
    double t = ladder_time(table->ladder, row), bits = level + (capacity - table->mean) * t;
    size_t low = 0, high = COLUMNS - 1;

    while (low < high) {
        size_t i = (low + high) / 2;
        if (excess[i + 1] - excess[i] < (s[i + 1] - s[i]) * bits)
            low = i + 1;
        else
            high = i;
    }
    if (low == COLUMNS - 1)
        return (struct saddle){.exponent = INFINITY};
    struct saddle best = {.s = s[low], .t = t, .exponent = fmax(s[low] * bits - excess[low], 0)};
    if (low == 0 || !isfinite(excess[low + 1]))
        return best;
    double left = (excess[low] - excess[low - 1]) / (s[low] - s[low - 1]);
    double right = (excess[low + 1] - excess[low]) / (s[low + 1] - s[low]);
    double curvature = (right - left) / (s[low + 1] - s[low - 1]);
    double slope = bits - left - curvature * (s[low] - s[low - 1]);
    if (curvature > 0) {
        best.s += slope / (2 * curvature);
        best.exponent += slope * slope / (4 * curvature);
    }
    return best;
}

/*
 * Of the exponent I, the part s x pays for filling the buffer, and the rest for the sources to be
 * busy together. Only the rest takes Bahadur and Rao's factor: a queue whose arrivals have no
 * memory has none of it, and its tail is e^(−I) itself.
 *
 * An overflow passes the level by 1/s bits on average, and a shallow buffer loses about that in a
 * time t (Likhanov and Mazumdar). Arrivals without memory go on losing at the rate x/t at which
 * they filled the buffer, while bursts are nearly over by then. Dividing by 1 − tail makes the loss
 * exact for Brownian motion, and so in heavy traffic.
 */
struct saddle saddle_find(const struct saddle_table *table, double capacity, double level)
{
    struct saddle best = {.exponent = INFINITY};

    for (size_t row = 0; row < TIMES; row++) {
        struct saddle one = best_in_row(table, row, capacity, level);
        best = one.exponent < best.exponent ? one : best;
    }
    if (isinf(best.exponent))
        return best;
    double together = fmax(best.exponent - best.s * level, 0);
    best.tail = exp(-best.exponent) / sqrt(1 + SHALLOW * together);
    double rate =
        fmin((LOSING / best.s + level / sqrt(1 + together)) / best.t, capacity - table->mean);
    best.lost = fmin(rate * best.tail / (1 - best.tail), table->mean);
    return best;
}

double saddle_horizon(const struct saddle_table *table, double capacity, double level,
                      double exponent)
{
    for (size_t row = TIMES; row-- > 0;) {
        if (best_in_row(table, row, capacity, level).exponent < exponent)
            return ladder_time(table->ladder, row);
    }
    return 0;
}
