#include "lib/simulator/traffic.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/simulator/calendar.h"

/* All copies of a pooled group. */
struct pool {
    size_t leaves;  /* a power of 2, and at least the number of states */
    double *counts; /* copies in each state */
    double
        *move_rates; /* a tree of sums: moves a second, in all at 1 and of state i at leaves + i */
};

/* What has an event in the calendar: a pool, or one copy of a phased group. */
struct sender {
    const struct group *group;
    enum group_kind kind;
    uint32_t state; /* bucket: 1 while it sends */
    union {
        struct pool *pool;
        uint32_t unsent; /* slotted: packets of the present batch */
        struct {
            double next_move, next_packet;
            double owed; /* in a silent state: the fraction of a packet still to be earned */
        };
    };
};

struct traffic {
    const struct population *population;
    size_t n_senders;
    struct sender *senders;
    struct calendar calendar;
    struct event next;
    double now, inflow;
};

/* What an event does, and when its sender has the next one. */
struct effect {
    double packet, inflow_change, next;
};

static struct pool *pool_new(size_t states)
{
    struct pool *pool = xmalloc(sizeof *pool);

    for (pool->leaves = 1; pool->leaves < states;)
        pool->leaves *= 2;
    pool->counts = xcalloc(3 * pool->leaves, sizeof(double));
    pool->move_rates = pool->counts + pool->leaves;
    return pool;
}

/* Sums are made afresh, so that rounding cannot let a copy leave a state that is empty. */
static inline void pool_set(struct pool *pool, const struct group *group, size_t state,
                            double count)
{
    double sum = count * group->states[state].move_rate;
    size_t node = pool->leaves + state;

    pool->counts[state] = count;
    for (; node > 1; node /= 2) {
        pool->move_rates[node] = sum;
        sum += pool->move_rates[node ^ 1];
    }
    pool->move_rates[1] = sum;
}

static inline size_t pool_draw_state(const struct pool *pool, struct random *random)
{
    double rest = random_uniform(random) * pool->move_rates[1];
    size_t node = 1;

    while (node < pool->leaves) {
        const double *pair = &pool->move_rates[2 * node];
        int right = (rest >= pair[0]) & (pair[1] > 0);
        rest -= right * pair[0];
        node = 2 * node + (size_t)right;
    }
    return node - pool->leaves;
}

static struct effect start_pool(struct sender *sender, struct random *random)
{
    const struct group *group = sender->group;
    struct effect effect = {0};
    double left = group->copies;

    for (size_t i = 0; i < group->part->states; i++) {
        double conditional = group->states[i].conditional;
        double count = conditional < 1 ? random_binomial(random, left, conditional) : left;
        pool_set(sender->pool, group, i, count);
        effect.inflow_change += count * group->states[i].inflow;
        left -= count;
    }
    effect.next = random_exponential(random) / sender->pool->move_rates[1];
    return effect;
}

static inline struct effect fire_pool(struct sender *sender, struct random *random, double now)
{
    const struct group *group = sender->group;
    struct pool *pool = sender->pool;
    double wait = random_exponential(random);
    size_t from = pool_draw_state(pool, random);
    const struct move *move = state_draw_move(&group->states[from], random);
    struct effect effect = {0};

    if (move->packets) {
        effect.packet = group_draw_size(group, random);
    } else {
        pool_set(pool, group, from, pool->counts[from] - 1);
        pool_set(pool, group, move->to, pool->counts[move->to] + 1);
        effect.inflow_change = group->states[move->to].inflow - group->states[from].inflow;
    }
    effect.next = now + wait / pool->move_rates[1];
    return effect;
}

/* The same for the commonest pool, that of two states; it needs no tree and no list of moves. */
static inline struct effect fire_pair(struct sender *sender, struct random *random, double now)
{
    const struct group *group = sender->group;
    const struct state *states = group->states;
    const double *q = group->part->transitions;
    double *counts = sender->pool->counts, *move_rate = &sender->pool->move_rates[1];
    double wait = random_exponential(random), pick = random_uniform(random) * *move_rate;
    double rising = counts[0] * q[1], falling = counts[1] * q[2];

    if (pick >= rising + falling)
        return (struct effect){.packet = group_draw_size(group, random),
                               .next = now + wait / *move_rate};
    double rise = -copysign(1, pick - rising);
    counts[0] -= rise;
    counts[1] += rise;
    *move_rate = counts[0] * states[0].move_rate + counts[1] * states[1].move_rate;
    return (struct effect){.inflow_change = rise * (states[1].inflow - states[0].inflow),
                           .next = now + wait / *move_rate};
}

static inline void enter_periodic(struct sender *sender, struct random *random, double now)
{
    const struct state *state = &sender->group->states[sender->state];

    sender->next_packet = isinf(state->spacing) ? INFINITY : now + sender->owed * state->spacing;
    sender->next_move =
        state->n_moves ? now + random_exponential(random) / state->move_rate : INFINITY;
}

static struct effect start_periodic(struct sender *sender, struct random *random)
{
    sender->state = group_draw_state(sender->group, random);
    sender->owed = random_uniform(random);
    enter_periodic(sender, random, 0);
    return (struct effect){.next = smaller(sender->next_packet, sender->next_move)};
}

static inline struct effect fire_periodic(struct sender *sender, struct random *random, double now)
{
    const struct state *state = &sender->group->states[sender->state];
    struct effect effect = {0};

    if (sender->next_packet <= sender->next_move) {
        effect.packet = sender->group->part->arrivals.packet;
        sender->next_packet += state->spacing;
    } else {
        if (!isinf(state->spacing))
            sender->owed = (sender->next_packet - now) / state->spacing;
        sender->state = state_draw_move(state, random)->to;
        enter_periodic(sender, random, now);
    }
    effect.next = smaller(sender->next_packet, sender->next_move);
    return effect;
}

/* Slots with neither a packet nor a change of state are skipped. Their number is geometric. */
static inline double idle_slots(const struct sender *sender, struct random *random)
{
    double move_rate = sender->group->states[sender->state].move_rate;

    return isinf(move_rate) ? 0 : floor(random_exponential(random) / move_rate);
}

static struct effect start_slotted(struct sender *sender, struct random *random)
{
    double phase = random_uniform(random);

    sender->state = group_draw_state(sender->group, random);
    sender->unsent = 0;
    double slots = phase + idle_slots(sender, random);
    return (struct effect){.next = slots * sender->group->part->arrivals.slot};
}

/* The packets of a batch come at one instant but one by one, so that a part of it may be lost. */
static inline struct effect fire_batched(struct sender *sender, struct random *random, double now)
{
    const struct arrivals *arrivals = &sender->group->part->arrivals;
    struct effect effect = {.next = now};

    if (sender->unsent == 0) {
        const struct move *move = state_draw_move(&sender->group->states[sender->state], random);
        sender->state = move->to;
        if (move->packets)
            sender->unsent =
                (uint32_t)(group_draw_size(sender->group, random) / arrivals->cell + 0.5);
    }
    if (sender->unsent > 0) {
        effect.packet = arrivals->cell;
        sender->unsent--;
    }
    if (sender->unsent == 0)
        effect.next += (1 + idle_slots(sender, random)) * arrivals->slot;
    return effect;
}

static inline struct effect fire_slotted(struct sender *sender, struct random *random, double now)
{
    const struct arrivals *arrivals = &sender->group->part->arrivals;
    const struct move *move = state_draw_move(&sender->group->states[sender->state], random);

    sender->state = move->to;
    return (struct effect){.packet = move->packets * arrivals->packet,
                           .next = now + (1 + idle_slots(sender, random)) * arrivals->slot};
}

static struct effect start_bucket(struct sender *sender, struct random *random)
{
    const struct group *group = sender->group;
    double phase = random_uniform(random) * group->period;

    sender->state = phase < group->on_time;
    return (struct effect){.inflow_change = sender->state * group->top,
                           .next = (sender->state ? group->on_time : group->period) - phase};
}

static inline struct effect fire_bucket(struct sender *sender, double now)
{
    const struct group *group = sender->group;
    const double lengths[] = {group->period - group->on_time, group->on_time};

    sender->state ^= 1;
    return (struct effect){.inflow_change = (2.0 * sender->state - 1) * group->top,
                           .next = now + lengths[sender->state]};
}

static struct effect start(struct sender *sender, struct random *random)
{
    switch (sender->kind) {
    case GROUP_POOLED:
        return start_pool(sender, random);
    case GROUP_PERIODIC:
        return start_periodic(sender, random);
    case GROUP_SLOTTED:
        return start_slotted(sender, random);
    default:
        return start_bucket(sender, random);
    }
}

static inline struct effect fire(struct sender *sender, struct random *random, double now)
{
    switch (sender->kind) {
    case GROUP_POOLED:
        return sender->pool->leaves == 2 ? fire_pair(sender, random, now)
                                         : fire_pool(sender, random, now);
    case GROUP_PERIODIC:
        return fire_periodic(sender, random, now);
    case GROUP_SLOTTED:
        return sender->group->part->arrivals.cell > 0 ? fire_batched(sender, random, now)
                                                      : fire_slotted(sender, random, now);
    default:
        return fire_bucket(sender, now);
    }
}

static size_t senders_in(const struct group *group)
{
    return group_is_phased(group) ? (size_t)group->copies : group->kind == GROUP_POOLED;
}

struct traffic *traffic_new(const struct population *population)
{
    struct traffic *traffic = xcalloc(1, sizeof *traffic);

    traffic->population = population;
    for (size_t i = 0; i < population->n_groups; i++)
        traffic->n_senders += senders_in(&population->groups[i]);
    traffic->senders = xcalloc(traffic->n_senders, sizeof(struct sender));
    traffic->calendar = calendar_new(traffic->n_senders);

    struct sender *sender = traffic->senders;
    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        for (size_t n = senders_in(group); n > 0; n--, sender++) {
            *sender = (struct sender){.group = group, .kind = group->kind};
            if (group->kind == GROUP_POOLED)
                sender->pool = pool_new(group->part->states);
        }
    }
    return traffic;
}

void traffic_free(struct traffic *traffic)
{
    for (size_t i = 0; i < traffic->n_senders; i++) {
        if (traffic->senders[i].kind == GROUP_POOLED) {
            free(traffic->senders[i].pool->counts);
            free(traffic->senders[i].pool);
        }
    }
    free(traffic->senders);
    calendar_clear(&traffic->calendar);
    free(traffic);
}

void traffic_start(struct traffic *traffic, struct random *random)
{
    traffic->now = traffic->inflow = 0;
    for (size_t i = 0; i < traffic->population->n_groups; i++) {
        const struct group *group = &traffic->population->groups[i];
        if (group->kind == GROUP_STEADY)
            traffic->inflow += group->copies * group->mean;
    }
    for (size_t i = 0; i < traffic->n_senders; i++) {
        struct effect effect = start(&traffic->senders[i], random);
        traffic->inflow += effect.inflow_change;
        calendar_set(&traffic->calendar, i, effect.next);
    }
    traffic->next = calendar_start(&traffic->calendar);
}

size_t traffic_draw(struct traffic *traffic, struct random *random, double until,
                    struct step *steps, size_t most)
{
    /* Local copies stay in registers. */
    struct traffic at = *traffic;
    struct random generator = *random;
    size_t n = 0;

    while (n < most && at.next.time < until) {
        struct effect effect = fire(&at.senders[at.next.owner], &generator, at.next.time);
        steps[n++] = (struct step){at.next.time - at.now, at.inflow, effect.packet};
        at.now = at.next.time;
        at.inflow += effect.inflow_change;
        at.next.time = effect.next;
        at.next = calendar_next(&at.calendar, at.next);
    }
    if (n < most && at.now < until) {
        steps[n++] = (struct step){until - at.now, at.inflow, 0};
        at.now = until;
    }
    *traffic = at;
    *random = generator;
    return n;
}
