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
 * Points a lane at a cell in which the mix has `spare` left of `budget`. A class with a smaller
 * budget of its own cannot use the lane, so half of the spare is given up to let such classes in.
 */
static void adopt(struct witnesses *witnesses, size_t lane, size_t column, uint32_t budget,
                  int64_t spare)
{
    size_t row = (lane + 1) / 2;
    uint32_t kept = budget;
    int64_t used = 0;

    for (size_t i = 0; i < witnesses->n_members; i++) {
        uint32_t own = witnesses->members[i].tariff->table->budget[row][column];
        if (own < kept && own >= budget - spare / 2)
            kept = own;
    }
    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct member *member = &witnesses->members[i];
        const struct share_table *table = member->tariff->table;
        uint32_t charge =
            table->budget[row][column] < kept ? SHARE_TOO_MUCH : table->charge[row][column];
        witnesses->charges[i][lane] = charge;
        used += (int64_t)(member->count * charge);
    }
    witnesses->slack[lane] = kept - used;
}

/* Whether any s serves for the span, with `count` more of `class`. The best becomes its witness. */
static bool search(struct witnesses *witnesses, size_t span, size_t class, uint32_t count)
{
    const struct lanes *lanes = witnesses->lanes;
    _Alignas(32) int64_t slack[SPAN_CELLS] = {0};
    _Alignas(32) uint32_t budget[SPAN_CELLS];

    memset(budget, 0xff, sizeof budget);
    for (size_t i = 0; i < witnesses->n_members; i++) {
        const struct member *member = &witnesses->members[i];
        uint32_t connections = (uint32_t)member->count + (i == class ? count : 0);
        if (connections == 0)
            continue;
        lanes->take(slack, member->tariff->table->charge[span], connections, SPAN_CELLS);
        lanes->lower(budget, member->tariff->table->budget[span], SPAN_CELLS);
    }
    size_t column = lanes->best(slack, budget, GRID_COLUMNS);
    if (slack[column] < 0 || slack[GRID_COLUMNS + column] < 0)
        return false;
    for (size_t end = 0, cell = column; end < 2; end++, cell += GRID_COLUMNS)
        adopt(witnesses, 2 * span + end, column, budget[cell], slack[cell]);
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
