/*
 * exp((Q + sR) × step), or its like for slots, kept as diag(e^gain) × a stochastic matrix. In that
 * form it can be squared any number of times: nothing overflows, and a tiny gain keeps its digits.
 * What is beyond a double's range is rounded in the direction of more traffic.
 */
#ifndef LIB_MODEL_PROPAGATOR_H
#define LIB_MODEL_PROPAGATOR_H

#include <stddef.h>

struct propagator {
    size_t n;
    double *gain;  /* ln E[e^(s × bits)] from each state */
    double *moves; /* by rows: where the chain ends, with each path weighted by its e^(s × bits) */
    double shift;
    double *weight; /* e^(gain − shift) − 1 */
    double *work[2];
};

/* `transitions` is by rows, with a diagonal of 0. `tilts` are s × rate, at least 0. */
void propagator_init(struct propagator *propagator, size_t n, const double *transitions,
                     const double *tilts, double step);

/* For one slot, where `transitions` are probabilities. */
void propagator_init_slot(struct propagator *propagator, size_t n, const double *transitions,
                          const double *gains);
void propagator_clear(struct propagator *propagator);

void propagator_double(struct propagator *propagator);

/* Moves a distribution over the states one step on, and returns what that adds to Λ. */
double propagator_step(const struct propagator *propagator, double *distribution);

#endif
