#include "lib/admit/path.h"

#include <math.h>

/* Higher queues without a cap may leave it next to nothing. */
static double assured_rate(const struct link_spec *link, size_t queue)
{
    double left = 1;

    for (size_t i = 0; i < link->n_queues; i++) {
        if (link->queues[i].priority < link->queues[queue].priority)
            left -= link->queues[i].cap > 0 ? link->queues[i].cap : 1;
    }
    return fmax(left, 0) * link_service(link, queue).fraction * link->capacity;
}

struct hop path_hop(const struct link_spec *link, size_t queue)
{
    struct queue_spec spec = link_queue(link, queue);

    return (struct hop){
        .root_capacity = sqrt(link->capacity),
        .root_rate = sqrt(assured_rate(link, queue)),
        .capacity = link->capacity,
        .share = link_service(link, queue).fraction * link->capacity,
        .rate = assured_rate(link, queue),
        .buffer = spec.buffer / link->capacity,
        .jitter = spec.jitter / link->capacity,
        .has_jitter = spec.has_jitter,
        .overflow = spec.overflow,
    };
}

/* The larger of the two conditions that one earlier hop must meet by itself. */
static double needed_for_one(const struct hop *hop, const struct hop *last, double weight)
{
    if (hop->share <= last->share)
        return weight * hop->jitter;
    return hop->buffer * hop->capacity / (hop->rate > last->share ? hop->rate : last->share);
}

double path_jitter_needed(const struct hop *const *hops, size_t n)
{
    const struct hop *last = hops[n];
    double waits = 0, most = 0;

    for (size_t i = 0; i < n; i++) {
        const struct hop *hop = hops[i];
        double weight =
            hop->root_capacity < last->root_rate ? hop->root_capacity / last->root_rate : 1;
        waits +=
            weight * (hop->overflow > last->overflow ? hop->buffer : hop->buffer - hop->jitter);
        double one = needed_for_one(hop, last, weight);
        most = one > most ? one : most;
    }
    return waits > most ? waits : most;
}
