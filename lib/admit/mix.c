#include "lib/admit/mix.h"

#include <stdlib.h>

#include "lib/base/memory.h"

struct member {
    const struct tariff *tariff;
    uint64_t count;
};

struct mix {
    charge_t sums[SUM_COUNT];
    charge_t budgets[SUM_COUNT];
    uint64_t connections;
    size_t n_classes;
    struct member classes[];
};

struct mix *mix_new(size_t n_classes, const struct tariff *const *tariffs)
{
    struct mix *mix = xcalloc(1, sizeof *mix + n_classes * sizeof mix->classes[0]);

    mix->n_classes = n_classes;
    for (size_t i = 0; i < n_classes; i++)
        mix->classes[i].tariff = tariffs[i];
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        mix->budgets[sum] = tariff_budget(&tariffs[0]->link, sum);
    return mix;
}

void mix_free(struct mix *mix)
{
    free(mix);
}

void mix_add(struct mix *mix, size_t class, uint64_t count)
{
    struct member *member = &mix->classes[class];

    member->count += count;
    mix->connections += count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        mix->sums[sum] += count * member->tariff->charges[sum];
}

void mix_remove(struct mix *mix, size_t class, uint64_t count)
{
    struct member *member = &mix->classes[class];

    member->count -= count;
    mix->connections -= count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        mix->sums[sum] -= count * member->tariff->charges[sum];
}

static bool sum_admits(const struct mix *mix, enum sum sum, size_t class, uint64_t count)
{
    return mix->sums[sum] + count * mix->classes[class].tariff->charges[sum] <= mix->budgets[sum];
}

/* With the peaks inside the capacity, the backlog is at most one packet from each connection. */
static bool lossless(const struct mix *mix, size_t class, uint64_t count)
{
    return sum_admits(mix, SUM_PEAK, class, count) && sum_admits(mix, SUM_PACKETS, class, count);
}

bool mix_admits(struct mix *mix, size_t class, uint64_t count)
{
    return count <= MIX_MAX_CONNECTIONS - mix->connections &&
           sum_admits(mix, SUM_BANDWIDTH, class, count) &&
           (sum_admits(mix, SUM_GUARD, class, count) || lossless(mix, class, count));
}

bool mix_overbooked(struct mix *mix)
{
    return !mix_admits(mix, 0, 0);
}

static uint64_t sum_room(const struct mix *mix, enum sum sum, size_t class)
{
    charge_t charge = mix->classes[class].tariff->charges[sum];
    uint64_t most = MIX_MAX_CONNECTIONS - mix->connections;

    if (mix->sums[sum] > mix->budgets[sum])
        return 0;
    charge_t left = mix->budgets[sum] - mix->sums[sum];
    return left >= most * charge ? most : (uint64_t)(left / charge);
}

static uint64_t least(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

struct room mix_room(struct mix *mix, size_t class)
{
    uint64_t by_bandwidth = sum_room(mix, SUM_BANDWIDTH, class);
    uint64_t by_guard = sum_room(mix, SUM_GUARD, class);
    uint64_t waived = least(sum_room(mix, SUM_PEAK, class), sum_room(mix, SUM_PACKETS, class));
    uint64_t by_packets = by_guard > waived ? by_guard : waived;

    if (by_bandwidth <= by_packets || mix_overbooked(mix))
        return (struct room){least(by_bandwidth, by_packets), LIMIT_BANDWIDTH};
    return (struct room){by_packets, LIMIT_PACKET_SCALE};
}

const struct tariff *mix_tariff(const struct mix *mix, size_t class)
{
    return mix->classes[class].tariff;
}

uint64_t mix_count(const struct mix *mix, size_t class)
{
    return mix->classes[class].count;
}

uint64_t mix_connections(const struct mix *mix)
{
    return mix->connections;
}

double mix_mean(const struct mix *mix)
{
    double mean = 0;

    for (size_t i = 0; i < mix->n_classes; i++)
        mean += (double)mix->classes[i].count * mix->classes[i].tariff->mean;
    return mean;
}

double mix_used(const struct mix *mix)
{
    double used = 0;

    for (size_t i = 0; i < mix->n_classes; i++) {
        if (mix->classes[i].count > 0)
            used += (double)mix->classes[i].count * mix->classes[i].tariff->bandwidth;
    }
    return used;
}
