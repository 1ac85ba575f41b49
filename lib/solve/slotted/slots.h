/*
 * Bernoulli sources of one slot length, as a chain of phases and the work that each phase brings in
 * a slot (Ng, Yuan, Fu and Zhang 1999, sections 6 and 7). Work is counted in whole units.
 */
#ifndef LIB_SOLVE_SLOTTED_SLOTS_H
#define LIB_SOLVE_SLOTTED_SLOTS_H

#include "lib/solve/common/product.h"

/* Phases × width. The cost is cubic, and is a few seconds at this size. */
#define SLOTS_MAX_BLOCK 640

struct slots {
    struct product product;
    double unit;       /* bits */
    double service;    /* units in a slot; not always whole */
    double cell;       /* bits: the mean size of the packet that a bit is in */
    bool one_cell;     /* every packet has that size */
    bool whole;        /* every packet, and the service, is a whole number of units */
    bool never_queues; /* no slot brings more than is served, so one phase stands for all */
    size_t most;       /* units in a slot */
    size_t width;      /* the most that the backlog changes by in a slot */
    size_t phases;

    /* After slots_fill(). */
    double *moves;    /* phases × phases */
    double *arrivals; /* phases × (most + 1) probabilities */
    double
        *portions; /* for each factor, the same times the fraction of that work that is its own */
};

/* Quick. Fails, with nothing to clear, for other traffic and beyond the limits. */
bool slots_plan(struct slots *slots, const struct queue_problem *problem, struct error *error);
void slots_fill(struct slots *slots);
void slots_clear(struct slots *slots);

/* `value`, or the whole number that it is but for rounding. */
double slots_snap(double value);

#endif
