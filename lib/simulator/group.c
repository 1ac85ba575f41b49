#include "lib/simulator/group.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static enum group_kind kind_of(const struct part *part, bool one_rate)
{
    switch (part->arrivals.kind) {
    case ARRIVALS_FLUID:
        return one_rate ? GROUP_STEADY : GROUP_POOLED;
    case ARRIVALS_BUCKET:
        return one_rate ? GROUP_STEADY : GROUP_BUCKET;
    case ARRIVALS_PERIODIC:
        return one_rate && part->rates[0] == 0 ? GROUP_STEADY : GROUP_PERIODIC;
    case ARRIVALS_BERNOULLI:
        return one_rate && part->rates[0] == 0 ? GROUP_STEADY : GROUP_SLOTTED;
    case ARRIVALS_POISSON:
        break;
    }
    return one_rate && part->rates[0] == 0 ? GROUP_STEADY : GROUP_POOLED;
}

/* Until list_moves() ends, `move_rate` and each `cumulative` are running sums of the weights. */
static void add_move(struct state *state, size_t to, uint32_t packets, double weight)
{
    if (weight <= 0)
        return;
    state->move_rate += weight;
    state->moves[state->n_moves++] = (struct move){state->move_rate, (uint32_t)to, packets};
}

static void list_moves(struct state *state, const struct part *part, size_t from)
{
    const struct arrivals *arrivals = &part->arrivals;
    const double *row = part->transitions + from * part->states;
    double sending = 0, leaving = 0;

    if (arrivals->kind == ARRIVALS_BERNOULLI)
        sending = fmin(part->rates[from] * arrivals->slot / arrivals->packet, 1);
    state->moves = xcalloc(2 * part->states, sizeof(struct move));
    for (size_t to = 0; to < part->states; to++) {
        add_move(state, to, 0, row[to] * (1 - sending));
        add_move(state, to, 1, row[to] * sending);
        leaving += row[to];
    }
    add_move(state, from, 1, sending * (1 - leaving));
    if (arrivals->kind == ARRIVALS_POISSON)
        add_move(state, from, 1, part->rates[from] / arrivals->packet);
    state->moves = xreallocarray(state->moves, state->n_moves + 1, sizeof(struct move));
    for (size_t i = 0; i < state->n_moves; i++)
        state->moves[i].cumulative /= state->move_rate;
}

static void describe_states(struct group *group)
{
    const struct part *part = group->part;
    const struct arrivals *arrivals = &part->arrivals;
    double earlier = 0, later = 0;

    for (size_t i = 0; i < part->states; i++) {
        struct state *state = &group->states[i];
        list_moves(state, part, i);
        double events = state->move_rate;
        if (group->kind == GROUP_SLOTTED) {
            events /= arrivals->slot;
            if (arrivals->cell > 0)
                events += part->rates[i] * (1 / arrivals->cell - 1 / arrivals->packet);
            state->move_rate = -log1p(-fmin(state->move_rate, 1));
        } else if (group->kind == GROUP_PERIODIC) {
            events += part->rates[i] / arrivals->packet;
            state->spacing = arrivals->packet / part->rates[i];
        } else if (arrivals->kind == ARRIVALS_FLUID) {
            state->inflow = part->rates[i];
        }
        group->events += part->stationary[i] * events;
        state->cumulative = earlier += part->stationary[i];
    }
    for (size_t i = part->states; i-- > 0;) {
        later += part->stationary[i];
        group->states[i].conditional = later > 0 ? part->stationary[i] / later : 1;
    }
}

static struct group group_new(const struct part *part, double copies)
{
    struct group group = {.part = part, .copies = copies};
    bool one_rate = true;

    for (size_t i = 0; i < part->states; i++) {
        group.mean += part->stationary[i] * part->rates[i];
        group.top = fmax(group.top, part->rates[i]);
        one_rate = one_rate && part->rates[i] == part->rates[0];
    }
    if (one_rate)
        group.mean = group.top;
    group.kind = kind_of(part, one_rate);
    if (group.kind == GROUP_BUCKET) {
        /* Rounding may lift the mean to a peak that is barely above it. */
        group.on_time = part->arrivals.bucket / fmax(group.top - group.mean, 1e-15 * group.top);
        group.period = group.on_time + part->arrivals.bucket / group.mean;
        group.events = 2 / group.period;
    } else if (group.kind != GROUP_STEADY) {
        group.states = xcalloc(part->states, sizeof(struct state));
        describe_states(&group);
    }
    return group;
}

struct population population_new(const struct connections *connections, size_t n)
{
    struct population population = {0};
    size_t capacity = 0;

    for (size_t i = 0; i < n; i++) {
        const struct source *source = connections[i].source;
        for (size_t j = 0; j < source->n_parts; j++) {
            double copies = (double)connections[i].count * source->parts[j].count;
            if (copies == 0)
                continue;
            population.groups =
                xgrow(population.groups, population.n_groups, &capacity, sizeof(struct group));
            population.groups[population.n_groups++] = group_new(&source->parts[j], copies);
        }
    }
    return population;
}

void population_clear(struct population *population)
{
    for (size_t i = 0; i < population->n_groups; i++) {
        struct group *group = &population->groups[i];
        for (size_t j = 0; group->states && j < group->part->states; j++)
            free(group->states[j].moves);
        free(group->states);
    }
    free(population->groups);
}

uint32_t group_draw_state(const struct group *group, struct random *random)
{
    size_t first = 0;

    if (group->part->states == 1)
        return 0;
    double cumulative = random_uniform(random);
    for (size_t n = group->part->states; n > 1; n -= n / 2)
        first += (size_t)(group->states[first + n / 2 - 1].cumulative < cumulative) * (n / 2);
    return (uint32_t)first;
}
