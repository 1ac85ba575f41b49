/*
 * The matrix exp((Q + sR) × step), which carries Λ(s, t) = ln π exp((Q + sR) t) 1 forward by one
 * step, or its counterpart for one slot. It is kept as diag(e^gain) times a stochastic matrix. In
 * that form it can be squared any number of times: nothing overflows, and a tiny gain keeps its
 * digits. What is beyond a double's range is rounded towards more traffic.
 */
#ifndef LIB_MODEL_PROPAGATOR_H
#define LIB_MODEL_PROPAGATOR_H

#include <stddef.h>

struct propagator {
    size_t n;
    double *gain;  /* ln E[e^(s × bits)] from each state */
    double *moves; /* by rows: where the chain ends, with each path weighted by its e^(s × bits) */
    double shift;  /* taken out of every gain, so that the weights stay finite */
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

/* Squares the matrix, which doubles its step. */
void propagator_double(struct propagator *propagator);

/* Moves a distribution over the states one step on, and returns what that adds to Λ. */
double propagator_step(const struct propagator *propagator, double *distribution);

#endif
