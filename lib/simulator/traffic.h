/*
 * Draws the traffic of a population event by event, as steps for the queue. An event is a packet or
 * a change of state.
 */
#ifndef LIB_SIMULATOR_TRAFFIC_H
#define LIB_SIMULATOR_TRAFFIC_H

#include "lib/simulator/fifo.h"
#include "lib/simulator/group.h"

struct traffic;

/*
 * The population must outlive the traffic. Memory grows with its phased copies, which the caller
 * has limited, and no pooled group may have more than 2^53 copies.
 */
struct traffic *traffic_new(const struct population *population);
void traffic_free(struct traffic *traffic);

/* Goes to time 0, with every source in a stationary state and a uniform phase drawn afresh. */
void traffic_start(struct traffic *traffic, struct random *random);

/* Writes the next steps, at most `most`, of which the last ends at `until`. Returns 0 after it. */
size_t traffic_draw(struct traffic *traffic, struct random *random, double until,
                    struct step *steps, size_t most);

#endif
