#include "lib/admit/mix.h"

#include <stdlib.h>

#include "lib/base/memory.h"

struct mix {
    charge_t sums[SUM_COUNT];
    charge_t budgets[SUM_COUNT];
    uint64_t connections;
    struct witnesses *witnesses; /* made when the tables are first needed */
    struct effort *effort;
    size_t n_classes;
    struct member classes[];
};

struct mix *mix_new(size_t n_classes, struct tariff *const *tariffs)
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
    if (!mix)
        return;
    for (size_t i = 0; i < mix->n_classes; i++)
        tariff_free(mix->classes[i].tariff);
    free(mix->witnesses);
    free(mix);
}

size_t mix_size(size_t n_classes, const struct link_spec *link)
{
    return sizeof(struct mix) + n_classes * sizeof(struct member) +
           (link->policy == POLICY_MANY_SOURCES ? witnesses_size(n_classes) : 0);
}

void mix_limit_effort(struct mix *mix, struct effort *effort)
{
    mix->effort = effort;
}

void mix_add(struct mix *mix, size_t class, uint64_t count)
{
    struct member *member = &mix->classes[class];

    member->count += count;
    mix->connections += count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        mix->sums[sum] += count * member->tariff->charges[sum];
    if (mix->connections > WITNESS_MAX_CONNECTIONS) {
        free(mix->witnesses);
        mix->witnesses = NULL;
    }
    if (mix->witnesses)
        witnesses_add(mix->witnesses, class, (uint32_t)count);
}

void mix_remove(struct mix *mix, size_t class, uint64_t count)
{
    struct member *member = &mix->classes[class];

    member->count -= count;
    mix->connections -= count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        mix->sums[sum] -= count * member->tariff->charges[sum];
    if (mix->witnesses)
        witnesses_remove(mix->witnesses, class, (uint32_t)count);
}

void mix_set_tariff(struct mix *mix, size_t class, struct tariff *tariff)
{
    struct member *member = &mix->classes[class];
    uint64_t count = member->count;

    free(mix->witnesses);
    mix->witnesses = NULL;
    mix_remove(mix, class, count);
    tariff_free(member->tariff);
    member->tariff = tariff;
    mix_add(mix, class, count);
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

static bool additive_admits(const struct mix *mix, size_t class, uint64_t count)
{
    return count <= MIX_MAX_CONNECTIONS - mix->connections &&
           sum_admits(mix, SUM_BANDWIDTH, class, count) &&
           (sum_admits(mix, SUM_GUARD, class, count) || lossless(mix, class, count));
}

static bool tables_admit(struct mix *mix, size_t class, uint64_t count)
{
    if (!mix->classes[0].tariff->table || count > WITNESS_MAX_CONNECTIONS ||
        mix->connections + count > WITNESS_MAX_CONNECTIONS)
        return false;
    if (!mix->witnesses)
        mix->witnesses = witnesses_new(mix->classes, mix->n_classes);
    return witnesses_admit(mix->witnesses, class, (uint32_t)count, mix->effort);
}

bool mix_admits(struct mix *mix, size_t class, uint64_t count)
{
    return additive_admits(mix, class, count) || tables_admit(mix, class, count);
}

bool mix_overbooked(struct mix *mix)
{
    return !mix_admits(mix, 0, 0);
}

bool mix_is_additive(const struct mix *mix)
{
    return additive_admits(mix, 0, 0);
}

bool mix_is_lossless(const struct mix *mix)
{
    return lossless(mix, 0, 0) ||
           (mix->classes[0].tariff->link.only_buckets && mix_is_additive(mix));
}

/* How many more connections of the class this one sum has room for. */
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

struct room mix_additive_room(const struct mix *mix, size_t class)
{
    uint64_t by_bandwidth = sum_room(mix, SUM_BANDWIDTH, class);
    uint64_t by_guard = sum_room(mix, SUM_GUARD, class);
    uint64_t by_lossless = least(sum_room(mix, SUM_PEAK, class), sum_room(mix, SUM_PACKETS, class));
    uint64_t by_packets = by_guard > by_lossless ? by_guard : by_lossless;

    if (by_bandwidth <= by_packets || !mix_is_additive(mix))
        return (struct room){least(by_bandwidth, by_packets), LIMIT_BANDWIDTH};
    return (struct room){by_packets, LIMIT_PACKET_SCALE};
}

struct room mix_room_below(struct mix *mix, size_t class, uint64_t refused)
{
    struct room room = mix_additive_room(mix, class);

    if (!mix->classes[0].tariff->table)
        return room;
    /*
     * Steps double from the additive room, then halve. A plain bisection would start far from the
     * answer, where each trial replaces many witnesses.
     */
    for (uint64_t step = 1; refused - room.connections > 1;) {
        uint64_t trial = room.connections + least(step, (refused - room.connections) / 2);
        if (tables_admit(mix, class, trial)) {
            room.connections = trial;
            step *= 2;
        } else {
            refused = trial;
        }
    }
    bool by_packets = sum_admits(mix, SUM_BANDWIDTH, class, room.connections + 1);
    room.limit = by_packets && !mix_overbooked(mix) ? LIMIT_PACKET_SCALE : LIMIT_BANDWIDTH;
    return room;
}

struct room mix_room(struct mix *mix, size_t class)
{
    return mix_room_below(mix, class, MIX_TOO_MANY);
}

size_t mix_classes(const struct mix *mix)
{
    return mix->n_classes;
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

double mix_cost(const struct mix *mix, enum sum sum)
{
    double cost = 0;

    for (size_t i = 0; i < mix->n_classes; i++) {
        if (mix->classes[i].count > 0)
            cost += (double)mix->classes[i].count * mix->classes[i].tariff->costs[sum];
    }
    return cost;
}
