#include "lib/simulator/profile.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/simulator/fifo.h"

/*
 * A common cycle is sought among so many multiples of the longest period. A longer one saves no
 * time.
 */
#define MAX_PERIODS_IN_CYCLE 64

/* How far the bits sent stray from the mean rate. */
struct variability {
    double variance; /* bits² a second, in the long run */
    double burst;    /* bits: the largest excess to be expected of one copy */
    double jitter;   /* bits² a second, from regular patterns, over times short of their periods */
    double swing;    /* bits: the most that those patterns can add */
};

/* Removes state k from a chain, and hands its moves and its reward to the states before it. */
static double eliminate(size_t n, double *q, double *reward, size_t k)
{
    double leaving = 0;

    for (size_t j = 0; j < k; j++)
        leaving += q[k * n + j];
    for (size_t i = 0; i < k; i++) {
        double visits = q[i * n + k] / leaving;
        if (visits == 0)
            continue;
        reward[i] += visits * reward[k];
        for (size_t j = 0; j < k; j++)
            q[i * n + j] += visits * q[k * n + j];
    }
    return leaving;
}

/*
 * The bits above its mean that a copy goes on to send from each state: h with −Qh = rates − mean
 * and πh = 0. Counting up to the likeliest state keeps cancellation small. The caller frees it.
 */
static double *excess_by_state(const struct part *part)
{
    size_t n = part->states, home = 0;
    double unit = part->arrivals.slot > 0 ? part->arrivals.slot : 1, mean = part_mean(part),
           average = 0;
    double *q = xcalloc(n * n + 2 * n, sizeof *q), *h = q + n * n, *leaving = h + n;
    double *excess = xcalloc(n, sizeof *excess);

    for (size_t i = 0; i < n; i++)
        home = part->stationary[i] > part->stationary[home] ? i : home;
    for (size_t i = 0; i < n; i++) {
        h[i] = part->rates[(home + i) % n] - mean;
        for (size_t j = 0; j < n; j++)
            q[i * n + j] = part->transitions[(home + i) % n * n + (home + j) % n] / unit;
    }
    for (size_t k = n - 1; k > 0; k--)
        leaving[k] = eliminate(n, q, h, k);
    h[0] = 0;
    for (size_t k = 1; k < n; k++) {
        for (size_t j = 0; j < k; j++)
            h[k] += q[k * n + j] * h[j];
        h[k] /= leaving[k];
        average += part->stationary[(home + k) % n] * h[k];
    }
    for (size_t i = 0; i < n; i++)
        excess[(home + i) % n] = h[i] - average;
    free(q);
    return excess;
}

double part_burst_variance(const struct part *part)
{
    double *excess = excess_by_state(part), mean = part_mean(part), variance = 0;

    for (size_t i = 0; i < part->states; i++)
        variance += 2 * part->stationary[i] * (part->rates[i] - mean) * excess[i];
    free(excess);
    return variance;
}

/* Of one copy. Its variance is 2 Σ π (rate − mean) h, and more for packets at random. */
static struct variability chain_variability(const struct group *group)
{
    const struct part *part = group->part;
    double packet = sizes_biased_mean(&part->arrivals), slot = part->arrivals.slot;
    double *excess = excess_by_state(part);
    struct variability variability = {0};

    for (size_t i = 0; i < part->states; i++) {
        double rate = part->rates[i], above = rate - group->mean;
        variability.variance += part->stationary[i] * above * (2 * excess[i] - slot * above);
        if (group->kind != GROUP_PERIODIC)
            variability.variance += part->stationary[i] * rate * (packet - rate * slot);
        variability.burst = fmax(variability.burst, excess[i] + sizes_largest(&part->arrivals));
    }
    free(excess);
    if (isnan(variability.variance))
        variability.variance = INFINITY;
    /* What is left when the terms of a fixed pattern of slots cancel. */
    if (group->kind == GROUP_SLOTTED && variability.variance < 1e-10 * group->mean * packet)
        variability.variance = 0;
    if (group_is_phased(group)) {
        variability.jitter = group->mean * packet;
        variability.swing = variability.variance > 0 ? packet : variability.burst;
    }
    return variability;
}

static struct variability variability_of(const struct population *population)
{
    struct variability all = {0};

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        double depth = group->part->arrivals.bucket;
        if (group->kind == GROUP_STEADY)
            continue;
        struct variability one =
            group->kind == GROUP_BUCKET
                ? (struct variability){0, depth, depth * depth / group->period, depth}
                : chain_variability(group);
        all.variance += group->copies * one.variance;
        all.burst = fmax(all.burst, one.burst);
        all.jitter += group->copies * one.jitter;
        all.swing += group->copies * one.swing;
    }
    return all;
}

/* A random walk relaxes in variance / drift², and a single burst drains in burst / drift. */
static double relaxation(const struct variability *variability, double drift)
{
    if (drift <= 0)
        return INFINITY;
    return (variability->variance / drift + variability->burst +
            fmin(variability->jitter / drift, variability->swing)) /
           drift;
}

/* If the link could carry every source in its busiest state, slow chains leave no backlog. */
static double relaxation_at_top(const struct population *population, double capacity)
{
    struct variability variability = {0};

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        capacity -= group->copies * group->top;
        variability.variance +=
            group->copies * group->top * sizes_biased_mean(&group->part->arrivals);
        variability.burst = fmax(variability.burst, sizes_largest(&group->part->arrivals));
    }
    return relaxation(&variability, capacity);
}

/* 0 for a steady group, and infinite for a random one. */
static double period_of(const struct group *group)
{
    const struct part *part = group->part;

    if (group->kind == GROUP_STEADY || group->kind == GROUP_BUCKET)
        return group->period;
    if (group->kind == GROUP_POOLED || part->states > 1 || part->arrivals.n_sizes > 0)
        return INFINITY;
    if (group->mean * part->arrivals.slot < part->arrivals.packet * (1 - FIFO_ROUNDING) &&
        group->kind == GROUP_SLOTTED)
        return INFINITY;
    return part->arrivals.packet / group->mean;
}

static bool repeats_after(const struct population *population, double time)
{
    for (size_t i = 0; i < population->n_groups; i++) {
        double period = period_of(&population->groups[i]);
        if (period > 0 && fabs(remainder(time, period)) > FIFO_ROUNDING * time)
            return false;
    }
    return true;
}

static double cycle_of(const struct population *population)
{
    double longest = 0;

    for (size_t i = 0; i < population->n_groups; i++)
        longest = fmax(longest, period_of(&population->groups[i]));
    for (int n = 1; n <= MAX_PERIODS_IN_CYCLE && isfinite(longest); n++) {
        if (repeats_after(population, n * longest))
            return n * longest;
    }
    return INFINITY;
}

/*
 * The most backlog that there can ever be. A source whose peak is served is never more than a
 * packet ahead, and a bucket whose token rate is served never more than its depth.
 */
static double worst_backlog(const struct population *population, double capacity)
{
    double peaks = 0, packets = 0, tokens = 0, depths = 0;

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        const struct arrivals *arrivals = &group->part->arrivals;
        double peak = group->top;
        if (group->kind == GROUP_SLOTTED)
            peak = sizes_largest(arrivals) / arrivals->slot;
        else if (group->kind == GROUP_POOLED && arrivals->kind == ARRIVALS_POISSON)
            return INFINITY;
        peaks += group->copies * peak;
        tokens += group->copies * (group->kind == GROUP_BUCKET ? group->mean : peak);
        if (group->kind != GROUP_STEADY) {
            packets += group->copies * sizes_largest(arrivals);
            depths += group->copies * arrivals->bucket;
        }
    }
    capacity *= 1 + FIFO_ROUNDING;
    return peaks <= capacity ? packets : tokens <= capacity ? packets + depths : INFINITY;
}

struct profile profile_of(const struct population *population, const struct link_spec *link)
{
    struct profile profile = {.setup = 1, .cycle = cycle_of(population)};
    struct variability variability = variability_of(population);
    double worst = worst_backlog(population, link->capacity);

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        profile.mean += group->copies * group->mean;
        profile.events += group->copies * group->events;
        if (group_is_phased(group)) {
            profile.phased += group->copies;
            profile.setup += group->copies;
        } else if (group->kind == GROUP_POOLED) {
            profile.pooled = fmax(profile.pooled, group->copies);
            profile.setup += (double)group->part->states * (1 + log2(group->copies));
        }
    }
    double slack = link->capacity - profile.mean, rounding = FIFO_ROUNDING * link->capacity;
    profile.slack = slack;
    profile.memory = fmin(fmin(relaxation(&variability, fabs(slack)), profile.cycle),
                          relaxation_at_top(population, link->capacity));
    profile.unstable = isinf(worst) && slack < (variability.variance > 0 ? rounding : -rounding);
    profile.never_queues = worst == 0;
    profile.never_overflows = worst <= link->buffer * (1 + FIFO_ROUNDING);
    return profile;
}
