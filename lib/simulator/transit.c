#include "lib/simulator/transit.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/simulator/calendar.h"
#include "lib/simulator/scheduler.h"

#define STEPS_AT_ONCE 32

/* A flow's traffic, as it is turned into packets. */
struct feed {
    struct traffic *traffic;
    struct step steps[STEPS_AT_ONCE];
    size_t at, n;
    double now;    /* of the next packet, once that is drawn */
    double credit; /* bits of fluid towards the next grain */
    double payload;
    bool fluid;
    struct tally tally;
};

enum version {
    VERSION_DROPPING,
    VERSION_KEEPING,
    VERSION_LATE, /* keeps too, but starts halfway through a warm-up that was cut short */
    VERSION_COUNT,
};

/* One version of a link. It is run only when a packet arrives, or one may leave for another link.
 */
struct station {
    struct scheduler scheduler;
    double alarm; /* the time of the last handover that was set for it */
};

/* A station is free at this time. If the packet is `onward`, it then reaches its next link. */
struct handover {
    double time;
    struct station *station;
    struct packet packet;
};

struct transit {
    const struct experiment *experiment;
    const struct topology *topology;
    const struct origin *origins;
    const atomic_bool *stop;
    struct random random;
    struct block block;
    struct feed *feeds;
    struct station (*stations)[VERSION_COUNT];
    bool has_late;
    struct calendar calendar; /* owner 2i is the packets of flow i, and 2i + 1 its probes */
    struct event next;
    struct handover *heap; /* the earliest first */
    size_t n_heap, heap_size;
};

static void push(struct transit *transit, const struct handover *handover)
{
    if (transit->n_heap == transit->heap_size)
        transit->heap =
            xgrow(transit->heap, transit->n_heap, &transit->heap_size, sizeof *handover);
    size_t i = transit->n_heap++;
    for (; i > 0 && transit->heap[(i - 1) / 2].time > handover->time; i = (i - 1) / 2)
        transit->heap[i] = transit->heap[(i - 1) / 2];
    transit->heap[i] = *handover;
}

static struct handover pop(struct transit *transit)
{
    struct handover *heap = transit->heap, first = heap[0];
    size_t n = --transit->n_heap, i = 0;

    for (size_t child; (child = 2 * i + 1) < n; i = child) {
        child += child + 1 < n && heap[child + 1].time < heap[child].time;
        if (heap[n].time <= heap[child].time)
            break;
        heap[i] = heap[child];
    }
    heap[i] = heap[n];
    return first;
}

static void deliver(struct transit *transit, const struct packet *packet)
{
    const struct origin *origin = &transit->origins[packet->flow];
    struct tally *tally = &transit->feeds[packet->flow].tally;

    tally->arrived += packet->payload;
    tally->waited += packet->payload * packet->waited;
    if (packet->payload == 0 && packet->waited > origin->promise * (1 + FIFO_ROUNDING))
        tally->overflow += 1 / origin->probes;
}

static void set_alarm(struct transit *transit, struct station *station, const struct packet *packet)
{
    station->alarm = station->scheduler.free_at;
    push(transit, &(struct handover){station->alarm, station, *packet});
}

static inline void run_station(struct transit *transit, struct station *station, double now)
{
    struct scheduler *scheduler = &station->scheduler;
    const struct packet *sent;

    while (scheduler->free_at <= now && (sent = scheduler_next(scheduler, now))) {
        if (sent->onward)
            set_alarm(transit, station, sent);
        else if (scheduler->drops || sent->payload == 0)
            deliver(transit, sent);
    }
    if (scheduler->onward > 0 && station->alarm < scheduler->free_at)
        set_alarm(transit, station, &(struct packet){.onward = false});
}

static inline bool put(struct transit *transit, struct station *station, size_t queue,
                       const struct packet *packet)
{
    run_station(transit, station, packet->arrived);
    bool kept = scheduler_put(&station->scheduler, queue, packet);
    run_station(transit, station, packet->arrived);
    return kept;
}

/* The packet reaches the link of its `hop`. */
static void arrive(struct transit *transit, struct packet *packet)
{
    const struct flow *flow = &transit->topology->flows[packet->flow];
    struct stop stop = flow->stops[packet->hop];
    const struct link_spec *link = transit->topology->links[stop.link];
    struct station *stations = transit->stations[stop.link];

    transit->block.events++;
    packet->onward = packet->hop + 1U < flow->n_stops;
    if (packet->payload == 0) {
        put(transit, &stations[VERSION_KEEPING], stop.queue, packet);
        return;
    }
    packet->bits =
        packet->payload + link->overhead * (packet->fluid ? packet->payload / link->mtu : 1);
    if (!put(transit, &stations[VERSION_DROPPING], stop.queue, packet))
        tally_add(&transit->feeds[packet->flow].tally, &(struct tally){.arrived = 1, .lost = 1},
                  packet->payload);
    packet->onward = false;
    put(transit, &stations[VERSION_KEEPING], stop.queue, packet);
    if (transit->has_late)
        put(transit, &stations[VERSION_LATE], stop.queue, packet);
}

/* False at the end of the replication. */
static bool has_step(struct transit *transit, struct feed *feed)
{
    const struct plan *plan = &transit->experiment->plan;

    if (feed->at == feed->n) {
        feed->n = traffic_draw(feed->traffic, &transit->random, plan->warm_up + plan->measured,
                               feed->steps, STEPS_AT_ONCE);
        feed->at = 0;
    }
    return feed->n > 0;
}

/* Draws a flow's next packet, or grain of fluid, and returns its time. */
static double draw_packet(struct transit *transit, size_t flow)
{
    struct feed *feed = &transit->feeds[flow];
    double grain = transit->origins[flow].grain;

    while (has_step(transit, feed)) {
        struct step *step = &feed->steps[feed->at];
        feed->fluid = feed->credit + step->inflow * step->gap > grain;
        if (feed->fluid) {
            double gap = (grain - feed->credit) / step->inflow;
            step->gap -= gap;
            feed->credit = 0;
            feed->payload = grain;
            return feed->now += gap;
        }
        feed->at++;
        feed->now += step->gap;
        feed->credit += step->inflow * step->gap;
        feed->payload = step->packet;
        if (step->packet > 0)
            return feed->now;
        transit->block.events++;
    }
    return INFINITY;
}

static double draw_next(struct transit *transit, size_t owner, double now)
{
    double probes = transit->origins[owner / 2].probes;

    if (owner % 2 == 0)
        return draw_packet(transit, owner / 2);
    return probes > 0 ? now + random_exponential(&transit->random) / probes : INFINITY;
}

static void emit(struct transit *transit)
{
    struct event event = transit->next;
    const struct feed *feed = &transit->feeds[event.owner / 2];
    uint64_t copies = transit->topology->flows[event.owner / 2].copies;
    bool is_probe = event.owner % 2 == 1;
    /* Each copy sends its own packet. Their fluid makes up one grain. */
    double payload = is_probe ? 0 : feed->payload * (feed->fluid ? (double)copies : 1);

    for (uint64_t n = is_probe || feed->fluid ? 1 : copies; n > 0; n--)
        arrive(transit, &(struct packet){.arrived = event.time,
                                         .payload = payload,
                                         .flow = (uint32_t)(event.owner / 2),
                                         .fluid = feed->fluid});
    event.time = draw_next(transit, event.owner, event.time);
    transit->next = calendar_next(&transit->calendar, event);
}

static void hand_over(struct transit *transit)
{
    struct handover handover = pop(transit);

    run_station(transit, handover.station, handover.time);
    if (handover.packet.onward) {
        handover.packet.arrived = handover.time;
        handover.packet.hop++;
        arrive(transit, &handover.packet);
    }
}

/* False if the block is to be given up. */
static bool advance(struct transit *transit, double until)
{
    for (;;) {
        if (transit->n_heap > 0 && transit->heap[0].time <= smaller(transit->next.time, until))
            hand_over(transit);
        else if (transit->next.time < until)
            emit(transit);
        else
            return true;
        if (transit->block.events > transit->experiment->most_events ||
            atomic_load_explicit(transit->stop, memory_order_relaxed))
            return false;
    }
}

static void read_queue(struct transit *transit, struct stop stop, double now,
                       struct reading *reading)
{
    struct tally tallies[VERSION_COUNT];

    for (size_t i = 0; i < VERSION_COUNT; i++) {
        struct station *station = &transit->stations[stop.link][i];
        run_station(transit, station, now);
        tallies[i] = scheduler_take_tally(&station->scheduler, stop.queue, now);
    }
    struct tally *kept = &tallies[VERSION_KEEPING];
    kept->lost = tallies[VERSION_DROPPING].lost;
    tally_add(&reading->tally, kept, 1);
    tally_add(kept, &tallies[VERSION_LATE], -1);
    tally_add(&reading->unsettled, kept, transit->has_late);
}

/* Takes every tally, and adds it to the block if it is of the measured time. */
static void read_gauges(struct transit *transit, double now, bool measured)
{
    const struct topology *topology = transit->topology;
    struct reading *readings = transit->block.readings, unused = {0};
    size_t gauge = topology->n_flows;

    for (size_t link = 0; link < topology->n_links; link++) {
        for (size_t i = 0; i < link_queues(topology->links[link]); i++, gauge++)
            read_queue(transit, (struct stop){link, i}, now, measured ? &readings[gauge] : &unused);
    }
    for (size_t i = 0; i < topology->n_flows; i++) {
        tally_add(&readings[i].tally, &transit->feeds[i].tally, measured);
        transit->feeds[i].tally = (struct tally){0};
    }
}

static void start_stations(struct transit *transit, enum version version, double now)
{
    for (size_t link = 0; link < transit->topology->n_links; link++) {
        scheduler_start(&transit->stations[link][version].scheduler, now);
        transit->stations[link][version].alarm = -1;
    }
}

static void start(struct transit *transit)
{
    transit->n_heap = 0;
    transit->has_late = false;
    transit->block.events += transit->experiment->plan.setup;
    for (enum version version = 0; version < VERSION_COUNT; version++)
        start_stations(transit, version, 0);
    for (size_t i = 0; i < transit->topology->n_flows; i++) {
        struct feed *feed = &transit->feeds[i];
        traffic_start(feed->traffic, &transit->random);
        feed->at = feed->n = 0;
        feed->now = 0;
        feed->credit = random_uniform(&transit->random) * transit->origins[i].grain;
    }
    for (size_t owner = 0; owner < 2 * transit->topology->n_flows; owner++)
        calendar_set(&transit->calendar, owner, draw_next(transit, owner, 0));
    transit->next = calendar_start(&transit->calendar);
}

static bool replicate(struct transit *transit)
{
    const struct plan *plan = &transit->experiment->plan;

    start(transit);
    if (!advance(transit, plan->warm_up / 2))
        return false;
    start_stations(transit, VERSION_LATE, plan->warm_up / 2);
    transit->has_late = plan->cut_short;
    for (int measured = 0; measured < 2; measured++) {
        double until = plan->warm_up + measured * plan->measured;
        if (!advance(transit, until))
            return false;
        read_gauges(transit, until, measured);
    }
    return true;
}

static void build(struct transit *transit)
{
    const struct topology *topology = transit->topology;

    transit->calendar = calendar_new(2 * topology->n_flows);
    transit->feeds = xcalloc(topology->n_flows, sizeof *transit->feeds);
    transit->stations = xcalloc(topology->n_links, sizeof *transit->stations);
    for (size_t i = 0; i < topology->n_flows; i++)
        transit->feeds[i].traffic = traffic_new(&transit->origins[i].population);
    for (size_t link = 0; link < topology->n_links; link++) {
        for (size_t i = 0; i < VERSION_COUNT; i++)
            transit->stations[link][i].scheduler =
                scheduler_new(topology->links[link], i == VERSION_DROPPING);
    }
}

static void clear(struct transit *transit)
{
    for (size_t i = 0; i < transit->topology->n_flows; i++)
        traffic_free(transit->feeds[i].traffic);
    for (size_t link = 0; link < transit->topology->n_links; link++) {
        for (size_t i = 0; i < VERSION_COUNT; i++)
            scheduler_clear(&transit->stations[link][i].scheduler);
    }
    free(transit->feeds);
    free(transit->stations);
    free(transit->heap);
    calendar_clear(&transit->calendar);
}

struct block transit_block(const struct experiment *experiment, uint64_t number,
                           const atomic_bool *stop)
{
    const struct transit_setting *setting = experiment->context;
    struct transit transit = {.experiment = experiment,
                              .topology = setting->topology,
                              .origins = setting->origins,
                              .stop = stop,
                              .random = random_new(experiment->seed, number, &experiment->ziggurat),
                              .block = block_new(experiment)};

    build(&transit);
    for (uint64_t i = 0; i < experiment->plan.replications && transit.block.finished; i++)
        transit.block.finished = replicate(&transit);
    clear(&transit);
    return transit.block;
}
