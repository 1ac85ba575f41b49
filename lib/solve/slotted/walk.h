/*
 * A random walk on the levels 0, 1, 2 ... whose steps depend on the phase of a Markov chain. In
 * each slot the phase draws a step and then moves. States are numbered level × phases + phase.
 */
#ifndef LIB_SOLVE_SLOTTED_WALK_H
#define LIB_SOLVE_SLOTTED_WALK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct walk {
    size_t phases;
    size_t width;        /* no step is longer */
    const double *moves; /* phases × phases probabilities */
    const double *steps; /* phases × (2 × width + 1) probabilities, of −width to width */
};

/* What the walk does away from its ends. It borrows the walk. */
struct walk_core;

/* For a ceiling, and if `stable` also for none. NULL if the walk can stay put for ever. */
struct walk_core *walk_core_new(const struct walk *walk, uint64_t ceiling, bool stable);
void walk_core_free(struct walk_core *core);

/* The stationary probabilities of the `width` levels that end at the ceiling. Caller frees. */
double *walk_at_ceiling(const struct walk_core *core);

/* The stationary distribution without a ceiling. It borrows the core. */
struct walk_tail;

/*
 * `landing` gives, for each state of the lowest `width` levels, the probabilities of the lowest
 * 2 × `width` levels a slot later. If it is NULL, a step below 0 ends at 0.
 */
struct walk_tail *walk_tail_new(const struct walk_core *core, const double *landing);
void walk_tail_free(struct walk_tail *tail);

/* P(level ≥ first + i, phase), as `count` rows. `first` is whole, of either sign. Caller frees. */
double *walk_tail_rows(const struct walk_tail *tail, double first, size_t count);

/* Adds E[level; phase] to each of `sums`. */
void walk_tail_mean(const struct walk_tail *tail, double *sums);

#endif
