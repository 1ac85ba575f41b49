#include "lib/admit/tariff.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/model/sizes.h"

/* Charges are in millionths, so rounding one up adds at most 0.1% even at RATE_MIN. */
#define CHARGE_SCALE 1e6

/* 32 doublings of t, from B/64C to about 7e7 B/C, so that even a very slow cycle is seen. */
#define SHORT_RUN_RUNGS (32 * (size_t)LADDER_OCTAVE)

charge_t tariff_budget(const struct link_spec *link, enum sum sum)
{
    double budget = sum == SUM_PACKETS ? link->buffer : link->capacity;

    return (charge_t)floor(fmin(budget, RATE_MAX) * CHARGE_SCALE);
}

/* Rounds up. A cost over the budget becomes budget + 1: still refused, and too small to wrap. */
static charge_t to_charge(double cost, charge_t budget)
{
    double scaled = ceil(cost * CHARGE_SCALE);

    return scaled <= (double)budget ? (charge_t)scaled : budget + 1;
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
static double short_run_cost(const struct part *part, const struct link_spec *link,
                             double bandwidth)
{
    struct part fluid = *part;
    double cumulants[SHORT_RUN_RUNGS], cost = 0;
    struct grid grid;

    if (link->buffer == 0 || !part_may_cycle(part))
        return 0;
    if (part->arrivals.kind == ARRIVALS_PERIODIC)
        fluid.arrivals.kind = ARRIVALS_FLUID;
    grid_init(&grid, link);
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
static double lossless_rate(const struct part *part, const struct link_spec *link)
{
    double peak = part_top_rate(part), rate = part_mean(part);
    double burst = part->arrivals.bucket * link->capacity;

    return fmax(rate, peak * burst / (burst + link->buffer * (peak - rate)));
}

static void add_part(double costs[SUM_COUNT], const struct part *part, const struct link_spec *link)
{
    const struct arrivals *arrivals = &part->arrivals;
    double theta = link_theta(link);
    /* The lossless rate uses up the buffer, so it is safe only if every class is a bucket. */
    double bandwidth = link->only_buckets ? lossless_rate(part, link) : part_bandwidth(part, theta);
    double guard = bandwidth;
    double peak = part_top_rate(part);

    switch (arrivals->kind) {
    case ARRIVALS_FLUID:
    case ARRIVALS_BUCKET:
        break;
    case ARRIVALS_PERIODIC:
        guard = packet_scale_cost(part, theta);
        break;
    case ARRIVALS_POISSON:
        peak = INFINITY;
        break;
    case ARRIVALS_BERNOULLI:
        /* A source that fills nearly every slot behaves like a periodic one. */
        guard = fmax(bandwidth, packet_scale_cost(part, theta));
        peak = sizes_largest(arrivals) / arrivals->slot;
        break;
    }
    costs[SUM_BANDWIDTH] += part->count * bandwidth;
    costs[SUM_GUARD] += part->count * fmax(guard, short_run_cost(part, link, bandwidth));
    costs[SUM_PEAK] += part->count * peak;
    costs[SUM_PACKETS] += part->count * sizes_largest(arrivals);
}

size_t tariff_size(const struct link_spec *link)
{
    return sizeof(struct tariff) +
           (link->policy == POLICY_MANY_SOURCES ? sizeof(struct charge_table) : 0);
}

double tariff_effort(const struct source *source, const struct link_spec *link)
{
    double effort = link->policy == POLICY_MANY_SOURCES ? charge_table_effort(source) : 0;

    /* The eigenvalue and short_run_cost(), with the terms of charge_table_effort(). */
    for (size_t i = 0; i < source->n_parts; i++) {
        double n = (double)source->parts[i].states;
        effort += 4e-6 + 1e-6 * n * n + 6e-9 * n * n * n;
    }
    return effort;
}

static bool is_stopped(struct pricing pricing)
{
    return pricing.stop && *pricing.stop;
}

struct tariff *tariff_price(const struct source *source, const struct link_spec *link,
                            struct pricing pricing)
{
    struct tariff *tariff = xcalloc(1, sizeof *tariff);

    for (size_t i = 0; i < source->n_parts && !is_stopped(pricing); i++)
        add_part(tariff->costs, &source->parts[i], link);
    tariff->references = 1;
    tariff->link = *link;
    tariff->mean = source_mean(source);
    tariff->top_rate = source_top_rate(source);
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        tariff->charges[sum] = to_charge(tariff->costs[sum], tariff_budget(link, sum));
    if (link->policy == POLICY_MANY_SOURCES)
        tariff->table = charge_table_new(source, link, pricing.stop);
    if (is_stopped(pricing)) {
        tariff_free(tariff);
        return NULL;
    }
    tariff->memory = pricing.memory;
    if (tariff->memory)
        *tariff->memory += tariff_size(link);
    return tariff;
}

struct tariff *tariff_for_fit(const struct source *source, const struct tariff *declared,
                              double floor, struct pricing pricing)
{
    struct tariff *tariff = tariff_price(source, &declared->link, pricing);

    if (!tariff || floor == 0)
        return tariff;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++) {
        tariff->costs[sum] = fmax(tariff->costs[sum], floor * declared->costs[sum]);
        charge_t least = (charge_t)ceil(floor * (double)declared->charges[sum]);
        if (tariff->charges[sum] < least)
            tariff->charges[sum] = least;
    }
    if (tariff->table)
        charge_table_floor(tariff->table, declared->table, floor);
    return tariff;
}

struct tariff *tariff_ref(const struct tariff *tariff)
{
    struct tariff *same = (struct tariff *)tariff;

    same->references++;
    return same;
}

void tariff_free(struct tariff *tariff)
{
    if (!tariff || --tariff->references > 0)
        return;
    if (tariff->memory)
        *tariff->memory -= tariff_size(&tariff->link);
    free(tariff->table);
    free(tariff);
}
