#include "lib/admit/totals.h"

#include <stdlib.h>

#include "lib/base/memory.h"

void totals_init(struct totals *totals, const struct bound *bound, size_t n_classes)
{
    *totals = (struct totals){.bound = *bound,
                              .n_members = n_classes,
                              .members = xcalloc(n_classes, sizeof *totals->members)};
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        totals->budgets[sum] = bound_budget(bound, sum);
}

void totals_clear(struct totals *totals)
{
    free(totals->witnesses);
    free(totals->members);
}

static void forget_witnesses(struct totals *totals)
{
    free(totals->witnesses);
    totals->witnesses = NULL;
}

static bool counts(const struct totals *totals, size_t class)
{
    return totals->members[class].term->role.scale > 0;
}

void totals_add(struct totals *totals, size_t class, uint64_t count)
{
    struct member *member = &totals->members[class];

    if (!counts(totals, class))
        return;
    member->count += count;
    totals->connections += count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        totals->sums[sum] += count * member->term->charges[sum];
    if (totals->connections > WITNESS_MAX_CONNECTIONS)
        forget_witnesses(totals);
    if (totals->witnesses)
        witnesses_add(totals->witnesses, class, (uint32_t)count);
}

void totals_remove(struct totals *totals, size_t class, uint64_t count)
{
    struct member *member = &totals->members[class];

    if (!counts(totals, class))
        return;
    member->count -= count;
    totals->connections -= count;
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        totals->sums[sum] -= count * member->term->charges[sum];
    if (totals->witnesses)
        witnesses_remove(totals->witnesses, class, (uint32_t)count);
}

void totals_set_term(struct totals *totals, size_t class, const struct term *term)
{
    uint64_t count = totals->members[class].count;

    if (term->role.scale > 0)
        forget_witnesses(totals);
    if (count > 0)
        totals_remove(totals, class, count);
    totals->members[class].term = term;
    totals_add(totals, class, count);
}

static inline bool sum_admits(const struct totals *totals, enum sum sum, size_t class,
                              uint64_t count)
{
    return totals->sums[sum] + count * totals->members[class].term->charges[sum] <=
           totals->budgets[sum];
}

/* With the peaks inside the capacity, the backlog is at most one packet from each connection. */
static bool lossless(const struct totals *totals, size_t class, uint64_t count)
{
    return sum_admits(totals, SUM_PEAK, class, count) &&
           sum_admits(totals, SUM_PACKETS, class, count);
}

static inline bool additive_admits(const struct totals *totals, size_t class, uint64_t count)
{
    return count <= MIX_MAX_CONNECTIONS - totals->connections &&
           sum_admits(totals, SUM_BANDWIDTH, class, count) &&
           (sum_admits(totals, SUM_GUARD, class, count) || lossless(totals, class, count));
}

static bool tables_admit(struct totals *totals, size_t class, uint64_t count, struct effort *effort)
{
    if (totals->bound.policy != POLICY_MANY_SOURCES || count > WITNESS_MAX_CONNECTIONS ||
        totals->connections + count > WITNESS_MAX_CONNECTIONS)
        return false;
    if (!totals->witnesses)
        totals->witnesses = witnesses_new(totals->members, totals->n_members);
    return witnesses_admit(totals->witnesses, class, (uint32_t)count, effort);
}

bool totals_admits(struct totals *totals, size_t class, uint64_t count, struct effort *effort)
{
    count = counts(totals, class) ? count : 0;
    return additive_admits(totals, class, count) || tables_admit(totals, class, count, effort);
}

bool totals_is_additive(const struct totals *totals)
{
    return additive_admits(totals, 0, 0);
}

bool totals_is_lossless(const struct totals *totals)
{
    return lossless(totals, 0, 0) || (totals->bound.only_buckets && totals_is_additive(totals));
}

/* How many more connections of the class this one sum has room for. */
static uint64_t sum_room(const struct totals *totals, enum sum sum, size_t class)
{
    charge_t charge = totals->members[class].term->charges[sum];
    uint64_t most = MIX_MAX_CONNECTIONS - totals->connections;

    if (!sum_admits(totals, sum, class, 1))
        return 0;
    charge_t left = totals->budgets[sum] - totals->sums[sum];
    return left >= most * charge ? most : (uint64_t)(left / charge);
}

static uint64_t least(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

struct room totals_additive_room(const struct totals *totals, size_t class)
{
    uint64_t by_bandwidth = sum_room(totals, SUM_BANDWIDTH, class);
    uint64_t by_guard = sum_room(totals, SUM_GUARD, class);
    uint64_t by_lossless =
        least(sum_room(totals, SUM_PEAK, class), sum_room(totals, SUM_PACKETS, class));
    uint64_t by_packets = by_guard > by_lossless ? by_guard : by_lossless;

    if (by_bandwidth <= by_packets || !totals_is_additive(totals))
        return (struct room){least(by_bandwidth, by_packets), LIMIT_BANDWIDTH, totals->bound.queue};
    return (struct room){by_packets, LIMIT_PACKET_SCALE, totals->bound.queue};
}

struct room totals_room_below(struct totals *totals, size_t class, uint64_t refused,
                              struct effort *effort)
{
    struct room room = totals_additive_room(totals, class);

    if (!counts(totals, class) || totals->bound.policy != POLICY_MANY_SOURCES)
        return room;
    /*
     * Steps double from the additive room, then halve. A plain bisection would start far from the
     * answer, where each trial replaces many witnesses.
     */
    for (uint64_t step = 1; refused - room.connections > 1;) {
        uint64_t trial = room.connections + least(step, (refused - room.connections) / 2);
        if (tables_admit(totals, class, trial, effort)) {
            room.connections = trial;
            step *= 2;
        } else {
            refused = trial;
        }
    }
    bool by_packets = sum_admits(totals, SUM_BANDWIDTH, class, room.connections + 1);
    room.limit = by_packets && totals_admits(totals, class, 0, effort) ? LIMIT_PACKET_SCALE
                                                                       : LIMIT_BANDWIDTH;
    return room;
}

double totals_cost(const struct totals *totals, enum sum sum)
{
    double cost = 0;

    for (size_t i = 0; i < totals->n_members; i++) {
        if (totals->members[i].count > 0)
            cost += (double)totals->members[i].count * totals->members[i].term->costs[sum];
    }
    return cost;
}

double totals_mean(const struct totals *totals)
{
    double mean = 0;

    for (size_t i = 0; i < totals->n_members; i++)
        mean += (double)totals->members[i].count * totals->members[i].term->mean;
    return mean;
}
