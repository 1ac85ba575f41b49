/*
 * Runs the replications of a network: draws each flow's packets, and hands them from link to link.
 *
 * Every link is kept twice, as in fifo.h. The one that drops at its buffers gives the loss, and
 * what it lets out goes on to the next link. The one that never drops gets the same arrivals, and
 * gives the overflow and the wait. Packets of no size, called probes, enter each path at random
 * times and travel through the links that never drop. They give the overflow from end to end.
 */
#ifndef LIB_SIMULATOR_TRANSIT_H
#define LIB_SIMULATOR_TRANSIT_H

#include "lib/simulator/replication.h"
#include "lib/simulator/topology.h"

/* What a flow's packets are drawn from. */
struct origin {
    struct population population;
    double grain;   /* bits of each copy: a fluid travels in pieces */
    double probes;  /* a second; 0 on a path of one link, whose queue has the answer */
    double promise; /* seconds */
};

struct transit_setting {
    const struct topology *topology;
    struct origin *origins; /* one for each flow */
};

/* For `run` in an experiment whose context is a transit_setting. */
struct block transit_block(const struct experiment *experiment, uint64_t number,
                           const atomic_bool *stop);

#endif
