/*
 * Effective bandwidth: the least capacity at which a source's backlog has the tail e^(−θ × bits).
 * With Q the chain's generator, R the diagonal matrix of its rates and x = θ × packet, it is
 *
 *     fluid, periodic   the largest real eigenvalue of R + Q/θ
 *     Poisson           the same for gR + Q/θ, with g = (eˣ − 1)/x
 *     Bernoulli         ln(spectral radius of diag(1 − α + αeˣ) P)/(θ × slot)
 *
 * where P holds the transition probabilities of a slot and α the chance of an arrival in it. The
 * first two are from Akar, "Performance analysis of an asynchronous transfer mode multiplexer with
 * Markov modulated inputs", 1993, sections 3.5 and 4.6.
 */
#ifndef LIB_MODEL_BANDWIDTH_H
#define LIB_MODEL_BANDWIDTH_H

#include "lib/model/source.h"

/*
 * In bit/s, for θ > 0 per bit, which may be infinite. Rounded up, by at most a relative 1e-12.
 * Infinite where no capacity will do, and past the reach of a Padé approximant.
 */
double part_bandwidth(const struct part *part, double theta); /* of one copy */
double source_bandwidth(const struct source *source, double theta);

#endif
