#include "lib/simulator/network.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/simulator/transit.h"

/*
 * A fluid travels in grains, so many to what the slowest queue of its path sends in its buffer's
 * time. That adds about half a grain to a backlog, or 3% to an overflow of 1e-3.
 */
#define GRAINS_IN_BUFFER 128
/* A bunch drains at a steady pace and leaves no trace, so that time counts as several memories. */
#define DRAIN_MEMORIES 4
/* Probes add this fraction to the events of the flows. */
#define PROBE_SHARE 0.125
/* An event takes about so many times as long as one of a plain link. */
#define EVENT_COST 4

/* What the sources offer to one link, with its overhead and as if nothing were lost before it. */
struct offer {
    size_t n;
    struct source sources[NETWORK_MAX_FLOWS];
    uint64_t counts[NETWORK_MAX_FLOWS];
    size_t queues[NETWORK_MAX_FLOWS];
    double means[LINK_MAX_QUEUES]; /* bit/s; infinite for a queue that is always full */
};

static struct offer *offer_new(const struct topology *topology, size_t index)
{
    const struct link_spec *link = topology->links[index];
    struct offer *offer = xcalloc(1, sizeof *offer);

    for (size_t i = 0; i < link_queues(link); i++)
        offer->means[i] = link_queue(link, i).reserved ? 0 : INFINITY;
    for (const struct flow *flow = topology->flows; flow < topology->flows + topology->n_flows;
         flow++) {
        const struct stop *stop = flow->stops, *end = stop + flow->n_stops;
        while (stop < end && stop->link != index)
            stop++;
        if (stop == end)
            continue;
        struct source *source = &offer->sources[offer->n];
        source_copy(source, flow->connections.source);
        source_add_overhead(source, link->overhead, link->mtu);
        source_scale_copies(source, (double)flow->copies);
        offer->means[stop->queue] += (double)flow->connections.count * source_mean(source);
        offer->counts[offer->n] = flow->connections.count;
        offer->queues[offer->n++] = stop->queue;
    }
    return offer;
}

static void offer_free(struct offer *offer)
{
    for (size_t i = 0; i < offer->n; i++)
        source_clear(&offer->sources[i]);
    free(offer);
}

/*
 * The link's capacity less what a queue's peers take in the long run while it is full: each its
 * mean rate, or its share by weight if that is less. Every round finds the peers that are content.
 */
static double capacity_beside_peers(const struct link_spec *link, const double *means, size_t index)
{
    struct queue_spec own = link_queue(link, index);
    double above = 0, for_weight = 0;

    for (size_t i = 0; i < link->n_queues; i++)
        above += link->queues[i].priority < own.priority ? means[i] : 0;
    for (size_t round = 0; round < link_queues(link); round++) {
        double left = link->capacity - above, weights = own.weight;
        for (size_t i = 0; i < link->n_queues; i++) {
            if (i == index || link->queues[i].priority != own.priority)
                continue;
            if (means[i] <= for_weight * link->queues[i].weight)
                left -= means[i];
            else
                weights += link->queues[i].weight;
        }
        for_weight = left / weights;
    }
    return fmin(above + fmax(for_weight, 0) * own.weight, link->capacity);
}

/* That of a FIFO with the queue's own traffic and that above it. The mean is of its own alone. */
static struct profile queue_profile(const struct link_spec *link, const struct offer *offer,
                                    size_t index)
{
    struct connections *connections = xcalloc(offer->n, sizeof *connections);
    struct link_spec fifo = {.capacity = capacity_beside_peers(link, offer->means, index)};
    size_t n = 0;

    for (size_t i = 0; i < offer->n; i++) {
        if (offer->queues[i] == index ||
            link_queue(link, offer->queues[i]).priority < link_queue(link, index).priority)
            connections[n++] = (struct connections){&offer->sources[i], offer->counts[i]};
    }
    struct population population = population_new(connections, n);
    struct profile profile = profile_of(&population, &fifo);
    population_clear(&population);
    free(connections);
    return (struct profile){.mean = offer->means[index],
                            .slack = profile.slack,
                            .memory =
                                fmax(profile.memory, (link->mtu + link->overhead) / link->capacity),
                            .unstable = profile.unstable};
}

static void profile_queues(const struct topology *topology, struct profile *profiles)
{
    struct profile *profile = profiles + topology->n_flows;

    for (size_t index = 0; index < topology->n_links; index++) {
        const struct link_spec *link = topology->links[index];
        struct offer *offer = offer_new(topology, index);
        for (size_t i = 0; i < link_queues(link); i++, profile++) {
            if (link_queue(link, i).reserved)
                *profile = queue_profile(link, offer, i);
        }
        offer_free(offer);
    }
}

/*
 * A queue feels the backlogs before it for as long as they last, and then needs its slack to drain
 * what they held up. Behind an overloaded queue a link gets less than was offered, so only the
 * simulation can tell whether it is overloaded too. `alone` has the profiles without these effects.
 */
static void profile_path(const struct topology *topology, size_t index, const struct profile *alone,
                         struct profile *profiles)
{
    const struct flow *flow = &topology->flows[index];
    struct profile *path = &profiles[index];
    double held_up = 0; /* seconds */

    for (const struct stop *stop = flow->stops; stop < flow->stops + flow->n_stops; stop++) {
        const struct link_spec *link = topology->links[stop->link];
        size_t gauge = network_gauge(topology, *stop);
        const struct profile *queue = &alone[gauge];
        for (size_t i = 0; path->unstable && flow->connections.count > 0 && i < link_queues(link);
             i++)
            profiles[gauge - stop->queue + i].unstable = false;
        path->unstable |= queue->unstable;
        path->memory = fmax(fmax(path->memory, queue->memory),
                            held_up * queue->mean / fabs(queue->slack) / DRAIN_MEMORIES);
        profiles[gauge].memory = fmax(profiles[gauge].memory, path->memory);
        held_up += link_queue(link, stop->queue).buffer / link->capacity;
    }
}

static void profile_paths(const struct topology *topology, struct profile *profiles, size_t n)
{
    struct profile *alone = xmemdup(profiles, n * sizeof *profiles);

    for (size_t i = 0; i < topology->n_flows; i++)
        profile_path(topology, i, alone, profiles);
    free(alone);
}

static double grain_of(const struct topology *topology, const struct flow *flow)
{
    double grain = INFINITY;

    for (const struct stop *stop = flow->stops; stop < flow->stops + flow->n_stops; stop++) {
        const struct link_spec *link = topology->links[stop->link];
        struct queue_spec own = link_queue(link, stop->queue);
        double weights = link->n_queues > 0 ? 0 : own.weight;
        for (size_t i = 0; i < link->n_queues; i++)
            weights += link->queues[i].priority == own.priority ? link->queues[i].weight : 0;
        grain = fmin(fmin(grain, link->mtu), own.buffer * own.weight / weights / GRAINS_IN_BUFFER);
    }
    return grain;
}

static double fluid_rate(const struct population *population)
{
    double rate = 0;

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        rate += group->part->arrivals.packet == 0 ? group->copies * group->mean : 0;
    }
    return rate;
}

/* Traffic that repeats exactly settles within one cycle at each link of its path. */
static double settling_cycles(const struct topology *topology)
{
    struct connections *all = xcalloc(topology->n_flows, sizeof *all);
    size_t hops = 0;

    for (size_t i = 0; i < topology->n_flows; i++) {
        all[i] = topology->flows[i].connections;
        hops = topology->flows[i].n_stops > hops ? topology->flows[i].n_stops : hops;
    }
    struct population population = population_new(all, topology->n_flows);
    double cycle = profile_of(&population, topology->links[0]).cycle;
    population_clear(&population);
    free(all);
    return cycle * (double)hops;
}

/* Fills in the origins, and returns the sizes of the whole run. */
static struct profile profile_sources(const struct topology *topology, struct origin *origins)
{
    struct profile all = {.setup = (double)topology->n_links};
    double hops = 0;

    for (size_t i = 0; i < topology->n_flows; i++) {
        const struct flow *flow = &topology->flows[i];
        struct origin *origin = &origins[i];
        *origin = (struct origin){population_new(&flow->connections, 1),
                                  grain_of(topology, flow) / (double)flow->copies,
                                  .promise = flow_promise(topology, flow).wait};
        struct profile one = profile_of(&origin->population, topology->links[flow->stops[0].link]);
        double fluid = fluid_rate(&origin->population);
        all.events +=
            (one.events * (double)flow->copies + (fluid > 0 ? fluid / origin->grain : 0)) *
            (double)flow->n_stops;
        all.setup += one.setup;
        all.phased += one.phased;
        all.pooled = fmax(all.pooled, one.pooled);
        hops += flow->n_stops > 1 ? (double)flow->n_stops : 0;
    }
    for (size_t i = 0; i < topology->n_flows; i++)
        origins[i].probes = topology->flows[i].n_stops > 1 ? PROBE_SHARE * all.events / hops : 0;
    all.events *= hops > 0 ? 1 + PROBE_SHARE : 1;
    return all;
}

/* A wait is known to be too long only after a buffer's time, so the warm-up must outlast that too.
 */
static void set_time_scales(struct profile *all, const struct transit_setting *setting,
                            const struct profile *profiles, size_t n)
{
    const struct topology *topology = setting->topology;
    double memory = 0, wait = 0;
    bool overloaded = false;

    for (size_t i = 0; i < n; i++) {
        memory = fmax(memory, profiles[i].memory);
        overloaded |= profiles[i].unstable;
    }
    for (size_t i = 0; i < topology->n_links; i++)
        wait = fmax(wait, fmax(topology->links[i]->buffer, topology->links[i]->mtu) /
                              topology->links[i]->capacity);
    for (size_t i = 0; i < topology->n_flows; i++)
        wait = fmax(wait, setting->origins[i].promise);
    all->memory = memory + wait / (overloaded ? 1 : WARM_UP_MEMORIES);
    all->cycle = overloaded ? INFINITY : settling_cycles(topology) + wait;
}

static void finish_path(const struct topology *topology, size_t index, struct estimate *estimates)
{
    const struct flow *flow = &topology->flows[index];
    struct estimate *path = &estimates[index];

    path->load = NAN;
    path->mean_wait /= 1 - path->loss;
    for (size_t i = 0; i < flow->n_stops; i++) {
        const struct estimate *queue = &estimates[network_gauge(topology, flow->stops[i])];
        if (flow->n_stops == 1 || queue->unstable) {
            path->overflow = queue->overflow;
            path->interval = queue->interval;
            path->resolution = queue->resolution;
        }
        path->unsettled |= queue->unsettled;
        path->interval.high = queue->interval.high == 1 ? 1 : path->interval.high;
    }
}

static void finish(const struct topology *topology, const struct profile *profiles,
                   struct estimate *estimates)
{
    size_t gauge = topology->n_flows;

    for (size_t link = 0; link < topology->n_links; link++) {
        for (size_t i = 0; i < link_queues(topology->links[link]); i++, gauge++) {
            if (profiles[gauge].unstable)
                estimate_set_unstable(&estimates[gauge]);
            estimates[gauge].load = profiles[gauge].mean / topology->links[link]->capacity;
        }
    }
    for (size_t i = 0; i < topology->n_flows; i++) {
        estimates[i].unstable = profiles[i].unstable;
        finish_path(topology, i, estimates);
    }
}

static bool run(const struct simulation *simulation, const struct transit_setting *setting,
                struct profile *all, struct estimate *estimates, struct error *error)
{
    const struct topology *topology = setting->topology;
    size_t n = network_gauge(topology, (struct stop){topology->n_links, 0});
    struct profile *profiles = xcalloc(n, sizeof *profiles);

    profile_queues(topology, profiles);
    profile_paths(topology, profiles, n);
    set_time_scales(all, setting, profiles, n);
    all->events += 1 / fmin(all->memory, 1); /* so that a network without traffic has a plan too */

    struct experiment experiment = {
        .population = &(struct population){0},
        .plan = plan_for(all, simulation_budget(simulation, EVENT_COST)),
        .ziggurat = ziggurat_new(),
        .seed = simulation->seed,
        .most_events = simulation->events ? simulation->events : UINT64_MAX,
        .phased = all->phased,
        .n_gauges = n,
        .run = transit_block,
        .context = setting};
    bool answered = simulate_experiment(simulation, &experiment, profiles, estimates, error);
    if (answered)
        finish(topology, profiles, estimates);
    free(profiles);
    return answered;
}

bool simulate_network(const struct simulation *simulation, const struct topology *topology,
                      struct estimate *estimates, struct error *error)
{
    struct transit_setting setting = {topology, xcalloc(topology->n_flows, sizeof(struct origin))};
    struct profile all = profile_sources(topology, setting.origins);
    bool answered =
        simulation_check_size(&all, error) &&
        (isfinite(all.events) ||
         fail(error,
              "a fluid can be simulated on a path only if every link has a buffer above 0")) &&
        run(simulation, &setting, &all, estimates, error);

    for (size_t i = 0; i < topology->n_flows; i++)
        population_clear(&setting.origins[i].population);
    free(setting.origins);
    return answered;
}
