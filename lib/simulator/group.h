/*
 * The sources of a mix, in the form that a simulation draws from. A group is all the independent
 * copies of one part of a source, and a population is all the groups of a mix.
 */
#ifndef LIB_SIMULATOR_GROUP_H
#define LIB_SIMULATOR_GROUP_H

#include "lib/model/source.h"
#include "lib/simulator/random.h"

/* So many independent connections of one source. */
struct connections {
    const struct source *source;
    uint64_t count;
};

enum group_kind {
    GROUP_STEADY, /* fluid at one rate, which has no events */
    GROUP_POOLED, /* fluid or Poisson: only the number of copies in each state matters */
    GROUP_PERIODIC,
    GROUP_SLOTTED,
    GROUP_BUCKET,
};

/* One of the things that can happen next in a state. */
struct move {
    double cumulative; /* the probability of this move or an earlier one */
    uint32_t to;
    uint32_t packets; /* 0 or 1 */
};

struct state {
    double move_rate;   /* moves a second; slotted: −ln P(no move in a slot) */
    double inflow;      /* bit/s of fluid */
    double spacing;     /* periodic: seconds for each packet, infinite in a silent state */
    double cumulative;  /* the stationary probability of this state or an earlier one */
    double conditional; /* that of this state, given that it is not an earlier one */
    size_t n_moves;
    struct move *moves;
};

struct group {
    enum group_kind kind;
    const struct part *part; /* borrowed */
    double copies;           /* a whole number */
    double mean, top;        /* bit/s of one copy: overall, and in its busiest state */
    double events;           /* a second, for one copy */
    double on_time, period;  /* of a bucket's pattern */
    struct state *states;
};

/* Every part of every source that has connections. The sources must outlive it. */
struct population {
    size_t n_groups;
    struct group *groups;
};

struct population population_new(const struct connections *connections, size_t n);
void population_clear(struct population *population);

/* True if each copy has a phase of its own, and so takes memory. */
static inline bool group_is_phased(const struct group *group)
{
    return group->kind != GROUP_STEADY && group->kind != GROUP_POOLED;
}

uint32_t group_draw_state(const struct group *group, struct random *random);

/* The bits of one arrival. */
static inline double group_draw_size(const struct group *group, struct random *random)
{
    const struct arrivals *arrivals = &group->part->arrivals;
    size_t index = 0;

    if (__builtin_expect(arrivals->n_sizes == 0, 1))
        return arrivals->packet;
    double rest = random_uniform(random);
    for (size_t i = 0; i + 1 < arrivals->n_sizes; i++) {
        rest -= arrivals->sizes[i].weight;
        index += rest > 0;
    }
    return arrivals->sizes[index].bits;
}

/* The state must have a move. */
static inline const struct move *state_draw_move(const struct state *state, struct random *random)
{
    const struct move *move = state->moves;

    if (state->n_moves == 1)
        return move;
    double cumulative = random_uniform(random);
    for (size_t n = state->n_moves; n > 1; n -= n / 2)
        move += (size_t)(move[n / 2 - 1].cumulative < cumulative) * (n / 2);
    return move;
}

#endif
