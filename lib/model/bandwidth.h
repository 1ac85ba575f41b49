/* Effective bandwidth: the least capacity at which the backlog has the tail e^(−θ × bits). */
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
