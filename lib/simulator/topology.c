#include "lib/simulator/topology.h"

size_t network_gauge(const struct topology *topology, struct stop stop)
{
    size_t gauge = topology->n_flows + stop.queue;

    for (size_t i = 0; i < stop.link; i++)
        gauge += link_queues(topology->links[i]);
    return gauge;
}

struct path_promise flow_promise(const struct topology *topology, const struct flow *flow)
{
    struct path_promise promise = {0};

    for (const struct stop *stop = flow->stops; stop < flow->stops + flow->n_stops; stop++) {
        const struct link_spec *link = topology->links[stop->link];
        promise.wait += link_queue(link, stop->queue).buffer / link->capacity;
        promise.overflow += link_queue(link, stop->queue).overflow;
    }
    return promise;
}
