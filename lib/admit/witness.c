#include "lib/admit/witness.h"

#include "lib/admit/simd.h"
#include "lib/base/memory.h"

/* Lanes 2i and 2i + 1 are the two ends of span i, at its witness. */
#define LANES (2 * (size_t)GRID_SPANS)

struct witnesses {
    int64_t slack[LANES]; /* the budget, less all charges; below 0 proves nothing */
    const struct simd *simd;
    const struct member *members;
    size_t n_members;
    uint32_t charges[][LANES]; /* of each class */
};

struct witnesses *witnesses_new(const struct member *members, size_t n_members)
{
    struct witnesses *witnesses =
        xcalloc(1, sizeof *witnesses + n_members * sizeof witnesses->charges[0]);

    witnesses->simd = simd_for_processor();
    witnesses->members = members;
    witnesses->n_members = n_members;
    for (size_t lane = 0; lane < LANES; lane++)
        witnesses->slack[lane] = -1;
    return witnesses;
}

void witnesses_add(struct witnesses *witnesses, size_t class, uint32_t count)
{
    witnesses->simd->take(witnesses->slack, witnesses->charges[class], count, LANES);
}

void witnesses_remove(struct witnesses *witnesses, size_t class, uint32_t count)
{
    witnesses->simd->give(witnesses->slack, witnesses->charges[class], count, LANES);
}

/* The mix in question: what is held, and `count` more of `class`. */
struct trial {
    size_t class;
    uint32_t count;
};

/* How that mix stands in one cell. */
struct standing {
    int64_t budget; /* the least of its classes' */
    int64_t toll;   /* the largest */
    int64_t spare;
};

static uint32_t connections_of(const struct witnesses *witnesses, struct trial trial, size_t class)
{
    return (uint32_t)witnesses->members[class].count + (class == trial.class ? trial.count : 0);
}

static size_t row_of(size_t lane)
{
    return (lane + 1) / 2;
}

static struct standing stand(const struct witnesses *witnesses, struct trial trial, size_t lane,
                             size_t column)
{
    struct standing standing = {.budget = UINT32_MAX};
    size_t row = row_of(lane);

    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct share_table *table = witnesses->members[i].tariff->table;
        int64_t connections = connections_of(witnesses, trial, i);
        if (connections == 0)
            continue;
        standing.spare -= connections * table->charge[row][column];
        if (table->budget[row][column] < standing.budget)
            standing.budget = table->budget[row][column];
        if (table->has_toll && table->toll[row][column] > standing.toll)
            standing.toll = table->toll[row][column];
    }
    standing.spare += standing.budget - standing.toll;
    return standing;
}

/*
 * Points a lane at a cell. A class with a smaller budget or a larger toll than the mix's cannot use
 * the lane, so up to half of what is spare is given up to let it in.
 */
static void adopt(struct witnesses *witnesses, size_t lane, size_t column, struct standing standing)
{
    int64_t least_budget = standing.budget - standing.spare / 4;
    int64_t most_toll = standing.toll + standing.spare / 4;
    size_t row = row_of(lane);
    int64_t used = 0;

    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct member *member = &witnesses->members[i];
        const struct share_table *table = member->tariff->table;
        int64_t budget = table->budget[row][column];
        int64_t toll = table->has_toll ? table->toll[row][column] : 0;
        uint32_t charge = SHARE_TOO_MUCH;
        if (budget >= least_budget && toll <= most_toll) {
            charge = table->charge[row][column];
            standing.budget = budget < standing.budget ? budget : standing.budget;
            standing.toll = toll > standing.toll ? toll : standing.toll;
        }
        witnesses->charges[i][lane] = charge;
        used += (int64_t)(member->count * charge);
    }
    witnesses->slack[lane] = standing.budget - standing.toll - used;
}

static bool try_column(struct witnesses *witnesses, struct trial trial, size_t lane, size_t column)
{
    struct standing here = stand(witnesses, trial, lane, column);
    if (here.spare < 0)
        return false;
    struct standing other_end = stand(witnesses, trial, lane ^ 1, column);
    if (other_end.spare < 0)
        return false;
    adopt(witnesses, lane, column, here);
    adopt(witnesses, lane ^ 1, column, other_end);
    return true;
}

/*
 * Looks for a new witness for the span of a lane that has failed. One class's budget is at least
 * the mix's, so a pass along the lane's row rules out all but a few values of s.
 */
static bool search(struct witnesses *witnesses, struct trial trial, size_t lane)
{
    const struct simd *simd = witnesses->simd;
    _Alignas(32) int64_t slack[GRID_COLUMNS] = {0};
    size_t row = row_of(lane), first = GRID_COLUMNS;

    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct share_table *table = witnesses->members[i].tariff->table;
        uint32_t connections = connections_of(witnesses, trial, i);
        if (connections == 0)
            continue;
        if (first == GRID_COLUMNS) {
            first = table->first_budget[row] / 8 * 8;
            simd->give(slack + first, table->budget[row] + first, 1, GRID_COLUMNS - first);
        }
        simd->take(slack + first, table->charge[row] + first, connections, GRID_COLUMNS - first);
    }
    for (;;) {
        size_t column = first + simd->best(slack + first, GRID_COLUMNS - first);
        if (column == GRID_COLUMNS)
            return false;
        if (try_column(witnesses, trial, lane, column))
            return true;
        slack[column] = -1;
    }
}

bool witnesses_admit(struct witnesses *witnesses, size_t class, uint32_t count)
{
    for (;;) {
        size_t lane =
            witnesses->simd->worst(witnesses->slack, witnesses->charges[class], count, LANES);
        if (lane == LANES)
            return true;
        if (!search(witnesses, (struct trial){class, count}, lane))
            return false;
    }
}
