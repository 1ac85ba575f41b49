/*
 * Copies of a measured series through a link's FIFO, each from a random frame and wrapped round.
 * A frame's bits arrive evenly over it, and an event is one frame of the sum.
 */
#ifndef LIB_SIMULATOR_REPLAY_H
#define LIB_SIMULATOR_REPLAY_H

#include "lib/fit/series.h"
#include "lib/simulator/simulation.h"

#define REPLAY_MAX_COPIES 1000000

/*
 * The overflow is the fraction of frames that end above the buffer. Gaps are cut out, and it fails
 * if that leaves nothing. The series has fewer than 2^32 frames, and there is at least one copy.
 */
bool simulate_replay(const struct simulation *simulation, const struct link_spec *link,
                     const struct series *series, size_t copies, struct estimate *estimate,
                     struct error *error);

#endif
