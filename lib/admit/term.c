#include "lib/admit/term.h"

#include <math.h>

#include "lib/model/bandwidth.h"
#include "lib/model/sizes.h"

/* Charges are in millionths, so rounding one up adds at most 0.1% even at RATE_MIN. */
#define CHARGE_SCALE 1e6

/* 32 doublings of t, from B/64C to about 7e7 B/C, so that even a very slow cycle is seen. */
#define SHORT_RUN_RUNGS (32 * (size_t)LADDER_OCTAVE)

charge_t bound_budget(const struct bound *bound, enum sum sum)
{
    double budget = sum == SUM_PACKETS ? bound->buffer : bound->capacity;

    return (charge_t)floor(fmin(budget, RATE_MAX) * CHARGE_SCALE);
}

/* Rounds up. A cost far over the budget is cut: it is still refused, and too small to wrap. */
static charge_t to_charge(double cost, charge_t budget)
{
    double scaled = ceil(cost * CHARGE_SCALE);

    return scaled <= MOST_BUDGETS * (double)budget ? (charge_t)scaled : MOST_BUDGETS * budget + 1;
}

/*
 * mean × (E[e^(θL)] − 1)/(θ E[L]), the effective bandwidth of Poisson packets of size L at the
 * part's mean rate. To a short buffer, many periodic streams with unrelated phases look like that.
 */
static double packet_scale_cost(const struct part *part, double theta)
{
    double mean = part_mean(part);

    return mean > 0 ? mean * sizes_factor(&part->arrivals, (struct pade){0}, theta) : 0;
}

/*
 * The largest Λ(θ, t)/θt over t, or 0 if that is no more than `bandwidth`. The effective bandwidth
 * is the limit of this ratio for long t. A chain with regular periods exceeds that limit in the
 * short run, just as periodic packets do.
 */
static double short_run_cost(const struct part *part, const struct bound *bound, double bandwidth)
{
    struct part fluid = *part;
    double cumulants[SHORT_RUN_RUNGS], cost = 0;
    struct grid grid;

    if (bound->buffer == 0 || !part_may_cycle(part))
        return 0;
    if (part->arrivals.kind == ARRIVALS_PERIODIC)
        fluid.arrivals.kind = ARRIVALS_FLUID;
    grid_init(&grid, bound);
    grid.ladder.rungs = SHORT_RUN_RUNGS;
    part_cumulants(&fluid, grid.s[GRID_THETA], grid.ladder, cumulants);
    for (size_t i = 0; i < SHORT_RUN_RUNGS; i++)
        cost = fmax(cost, cumulants[i] / (grid.s[GRID_THETA] * ladder_time(grid.ladder, i)));
    /* Λ is exact, and must not overrule a lower Padé approximant that the operator chose. */
    return cost > bandwidth * (1 + 1e-9) && pade_is_cautious(part->arrivals.pade) ? cost : 0;
}

/*
 * max(rate, peak/(1 + (B/C)(peak − rate)/bucket)). Served at this rate c, a token bucket's worst
 * burst fills the fraction c/C of the buffer. So if the rates add up to at most C, the bursts add
 * up to at most B.
 */
static double lossless_rate(const struct part *part, const struct bound *bound)
{
    double peak = part_top_rate(part), rate = part_mean(part);
    double burst = part->arrivals.bucket * bound->capacity;

    return fmax(rate, peak * burst / (burst + bound->buffer * (peak - rate)));
}

/* Poisson packets can come as close together as they like. */
static double true_peak(const struct part *part)
{
    const struct arrivals *arrivals = &part->arrivals;

    if (arrivals->kind == ARRIVALS_BERNOULLI)
        return sizes_largest(arrivals) / arrivals->slot;
    return arrivals->kind == ARRIVALS_POISSON ? INFINITY : part_top_rate(part);
}

static void add_part(double costs[SUM_COUNT], const struct part *part, const struct bound *bound)
{
    const struct arrivals *arrivals = &part->arrivals;
    double theta = bound->buffer > 0 ? -log(bound->overflow) / bound->buffer : INFINITY;
    /* The lossless rate uses up the buffer, so it is safe only if every class is a bucket. */
    double bandwidth =
        bound->only_buckets ? lossless_rate(part, bound) : part_bandwidth(part, theta);
    double guard = arrivals->kind == ARRIVALS_PERIODIC ? packet_scale_cost(part, theta) : bandwidth;

    /* A source that fills nearly every slot behaves like a periodic one. */
    if (arrivals->kind == ARRIVALS_BERNOULLI)
        guard = fmax(bandwidth, packet_scale_cost(part, theta));
    costs[SUM_BANDWIDTH] += part->count * bandwidth;
    costs[SUM_GUARD] += part->count * fmax(guard, short_run_cost(part, bound, bandwidth));
    costs[SUM_PEAK] += part->count * true_peak(part);
    costs[SUM_PACKETS] += part->count * sizes_largest(arrivals);
}

/*
 * Traffic ahead of a queue has no effective bandwidth, since it is charged for a longer time than
 * the queue's own. So without the tables it fits only where nothing can overflow: at its peak, with
 * all that it can send during the wait taken from the buffer.
 */
static void add_part_ahead(double costs[SUM_COUNT], const struct part *part,
                           struct role_in_bound role)
{
    double peak = role.scale * part->count * true_peak(part);

    costs[SUM_BANDWIDTH] += peak;
    costs[SUM_GUARD] = INFINITY;
    costs[SUM_PEAK] += peak;
    costs[SUM_PACKETS] +=
        role.scale * part->count * sizes_largest(&part->arrivals) + peak * role.lead;
}

void term_price(struct term *term, const struct source *source, const atomic_bool *stop)
{
    if (term->role.scale == 0)
        return;
    term->mean = term->role.scale * source_mean(source);
    for (size_t i = 0; i < source->n_parts && !(stop && *stop); i++) {
        if (term->role.lead > 0)
            add_part_ahead(term->costs, &source->parts[i], term->role);
        else
            add_part(term->costs, &source->parts[i], &term->bound);
    }
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        term->charges[sum] = to_charge(term->costs[sum], bound_budget(&term->bound, sum));
    if (term->bound.policy == POLICY_MANY_SOURCES)
        term->table = charge_table_new(source, &term->bound, term->role, stop);
}

void term_floor(struct term *term, const struct term *other, double floor)
{
    for (enum sum sum = 0; sum < SUM_COUNT; sum++) {
        charge_t least = (charge_t)ceil(floor * (double)other->charges[sum]);
        term->costs[sum] = fmax(term->costs[sum], floor * other->costs[sum]);
        if (term->charges[sum] < least)
            term->charges[sum] = least;
    }
    if (term->table)
        charge_table_floor(term->table, other->table, floor);
}

void term_count_in_units(struct term *term)
{
    for (size_t row = 0; term->table && row < GRID_ROWS; row++) {
        for (uint32_t *charge = term->table->charge[row];
             charge < term->table->charge[row] + GRID_COLUMNS; charge++)
            *charge = *charge == TABLE_TOO_MUCH ? *charge : ((*charge - 1) >> STEP_UNIT_BITS) + 1;
    }
}

double term_effort(const struct source *source, const struct bound *bound)
{
    double effort = bound->policy == POLICY_MANY_SOURCES ? charge_table_effort(source) : 0;

    /* The eigenvalue and short_run_cost(), in the manner of charge_table_effort(). */
    for (size_t i = 0; i < source->n_parts; i++) {
        double n = (double)source->parts[i].states;
        effort += 4e-6 + 1e-6 * n * n + 6e-9 * n * n * n;
    }
    return effort;
}
