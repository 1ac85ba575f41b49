/* Markov chains, given as n × n transition rates by rows with a diagonal of 0. */
#ifndef LIB_MODEL_CHAIN_H
#define LIB_MODEL_CHAIN_H

#include <stddef.h>

#include "lib/base/error.h"

/* Fails, naming two states, unless every state leads to every other. */
bool chain_check_irreducible(size_t n, const double *transitions, struct error *error);

/* False if the rates lie too far apart for doubles. */
bool chain_stationary(size_t n, const double *transitions, double *stationary);

/*
 * Whether every eigenvalue of Q − diag(excess) has a negative real part, where Q is the generator.
 * The answer is as accurate as `excess`, however large or stiff Q is. Overwrites `excess`, and
 * uses n × n doubles of `work`.
 */
bool chain_decays(size_t n, const double *transitions, double *excess, double *work);

#endif
