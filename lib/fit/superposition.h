/*
 * A model as a mean rate plus independent two-state Markov chains, each given by the variance,
 * skewness and correlation time of its rate. Unlike a matrix of transitions, this form can be
 * divided among connections or given a margin, and still be turned back into a source.
 */
#ifndef LIB_FIT_SUPERPOSITION_H
#define LIB_FIT_SUPERPOSITION_H

#include "lib/model/source.h"

/* Time constants a factor of 3 apart cover the longest series with under 20 chains. */
#define CHAINS_MAX 32

/* The shortest time constant, in frames. To the samples, anything faster is white noise too. */
#define CHAIN_FASTEST 0.15

struct chain {
    double decay; /* d in its autocorrelation e^(−dt), in 1/s: the sum of its transition rates */
    double variance; /* of its rate; may be 0 */
    double skewness;
    double copies;
};

struct superposition {
    double mean; /* bit/s */
    struct arrivals arrivals;
    size_t n;
    struct chain at[CHAINS_MAX];
};

/* False unless every part has one or two states, and they are not too many. */
bool superposition_from_source(struct superposition *model, const struct source *source);
bool superposition_to_source(const struct superposition *model, struct source *source,
                             struct error *error);

/* The rate when every chain is in its low state. A model in which it is negative is no source. */
double superposition_base_rate(const struct superposition *model);

/*
 * Lifts a negative base rate to 0 or more, by making bursts rarer and higher at the same variance.
 */
void superposition_fix_base_rate(struct superposition *model);

/* copies × (ln E[exp(s × the chain's bits in a time t)] − s × their mean). */
double chain_cumulant(const struct chain *chain, double s, double t);

#endif
