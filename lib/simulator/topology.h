/* The links of a network that is simulated, and the flows that cross them. */
#ifndef LIB_SIMULATOR_TOPOLOGY_H
#define LIB_SIMULATOR_TOPOLOGY_H

#include "lib/simulator/simulation.h"

/* Far above what a run of hours could measure; and the longest path that cacd takes. */
#define NETWORK_MAX_FLOWS 4096
#define NETWORK_MAX_COPIES 100000 /* the packets of all are queued in one step */
#define NETWORK_MAX_HOPS 255

/* A reserved queue of one of the network's links. */
struct stop {
    size_t link, queue;
};

struct flow {
    struct connections connections; /* without overhead, which each link adds for itself */
    uint64_t copies;                /* of each connection, which send together; at least 1 */
    size_t n_stops;                 /* at least 1, in the order of travel */
    struct stop stops[NETWORK_MAX_HOPS];
};

struct topology {
    size_t n_links;
    const struct link_spec **links;
    size_t n_flows;
    struct flow *flows;
};

/*
 * There is an estimate for each flow, and then one for each queue of each link. This gives the
 * place of a queue's. With the link `n_links` it gives the number of them all.
 */
size_t network_gauge(const struct topology *topology, struct stop stop);

/* The sums of the buffers, as seconds, and of the targets along a flow's path. */
struct path_promise {
    double wait, overflow;
};

struct path_promise flow_promise(const struct topology *topology, const struct flow *flow);

#endif
