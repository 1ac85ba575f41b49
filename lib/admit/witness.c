#include "lib/admit/witness.h"

#include <string.h>

#include "lib/admit/lanes.h"
#include "lib/base/memory.h"

/* Lanes 2i and 2i + 1 are the two ends of span i, at its witness. */
#define LANES (2 * (size_t)GRID_SPANS)

/* A span's two rows lie one after the other in a table. */
#define SPAN_CELLS (2 * (size_t)GRID_COLUMNS)

struct witnesses {
    int64_t slack[LANES]; /* the budget, less all charges; below 0 proves nothing */
    const struct lanes *lanes;
    const struct member *members;
    size_t n_members;
    uint32_t charges[][LANES]; /* of each class */
};

struct witnesses *witnesses_new(const struct member *members, size_t n_members)
{
    struct witnesses *witnesses =
        xcalloc(1, sizeof *witnesses + n_members * sizeof witnesses->charges[0]);

    witnesses->lanes = lanes_for_processor();
    witnesses->members = members;
    witnesses->n_members = n_members;
    for (size_t lane = 0; lane < LANES; lane++)
        witnesses->slack[lane] = -1;
    return witnesses;
}

void witnesses_add(struct witnesses *witnesses, size_t class, uint32_t count)
{
    witnesses->lanes->take(witnesses->slack, witnesses->charges[class], count, LANES);
}

void witnesses_remove(struct witnesses *witnesses, size_t class, uint32_t count)
{
    witnesses->lanes->give(witnesses->slack, witnesses->charges[class], count, LANES);
}

/*
 * Points a lane at a cell in which the mix has `spare` left. A class with a smaller budget or a
 * larger toll than the mix's cannot use the lane, so up to half of the spare is given up to let it
 * in.
 */
static void adopt(struct witnesses *witnesses, size_t lane, size_t column, int64_t budget,
                  int64_t toll, int64_t spare)
{
    size_t row = (lane + 1) / 2;
    int64_t least_budget = budget - spare / 4, most_toll = toll + spare / 4, used = 0;

    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct member *member = &witnesses->members[i];
        const struct share_table *table = member->tariff->table;
        int64_t own_budget = table->budget[row][column];
        int64_t own_toll = table->has_toll ? table->toll[row][column] : 0;
        uint32_t charge = SHARE_TOO_MUCH;
        if (own_budget >= least_budget && own_toll <= most_toll) {
            charge = table->charge[row][column];
            budget = own_budget < budget ? own_budget : budget;
            toll = own_toll > toll ? own_toll : toll;
        }
        witnesses->charges[i][lane] = charge;
        used += (int64_t)(member->count * charge);
    }
    witnesses->slack[lane] = budget - toll - used;
}

/* Whether any s serves for the span, with `count` more of `class`. The best becomes its witness. */
static bool search(struct witnesses *witnesses, size_t span, size_t class, uint32_t count)
{
    const struct lanes *lanes = witnesses->lanes;
    _Alignas(32) int64_t slack[SPAN_CELLS] = {0};
    _Alignas(32) uint32_t budget[SPAN_CELLS];
    _Alignas(32) uint32_t toll[SPAN_CELLS] = {0};

    memset(budget, 0xff, sizeof budget);
    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct member *member = &witnesses->members[i];
        uint32_t connections = (uint32_t)member->count + (i == class ? count : 0);
        if (connections == 0)
            continue;
        lanes->take(slack, member->tariff->table->charge[span], connections, SPAN_CELLS);
        lanes->lower(budget, member->tariff->table->budget[span], SPAN_CELLS);
        if (member->tariff->table->has_toll)
            lanes->lift(toll, member->tariff->table->toll[span], SPAN_CELLS);
    }
    lanes->take(slack, toll, 1, SPAN_CELLS);
    size_t column = lanes->best(slack, budget, GRID_COLUMNS);
    if (slack[column] < 0 || slack[GRID_COLUMNS + column] < 0)
        return false;
    for (size_t end = 0, cell = column; end < 2; end++, cell += GRID_COLUMNS)
        adopt(witnesses, 2 * span + end, column, budget[cell], toll[cell], slack[cell]);
    return true;
}

bool witnesses_admit(struct witnesses *witnesses, size_t class, uint32_t count)
{
    for (;;) {
        size_t lane =
            witnesses->lanes->worst(witnesses->slack, witnesses->charges[class], count, LANES);
        if (lane == LANES)
            return true;
        if (!search(witnesses, lane / 2, class, count))
            return false;
    }
}
