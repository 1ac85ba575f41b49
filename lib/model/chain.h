/*
 * Linear algebra on Markov chains, which stays accurate when their rates differ by many orders of
 * magnitude. A chain is n × n transition rates, by rows, with a diagonal of 0. Its generator Q is
 * that matrix with the diagonal that makes each row add up to 0.
 */
#ifndef LIB_MODEL_CHAIN_H
#define LIB_MODEL_CHAIN_H

#include <stddef.h>

#include "lib/base/error.h"

/* Fails, naming two states, unless every state leads to every other. */
bool chain_check_irreducible(size_t n, const double *transitions, struct error *error);

/* Solves πQ = 0 with Σπ = 1. False if the rates lie too far apart for doubles. */
bool chain_stationary(size_t n, const double *transitions, double *stationary);

/*
 * Whether every eigenvalue of Q − diag(excess) has a negative real part, where Q is the generator.
 * The answer is as accurate as `excess`, however large or stiff Q is. Overwrites `excess`, and
 * uses n × n doubles of `work`.
 */
bool chain_decays(size_t n, const double *transitions, double *excess, double *work);

#endif
