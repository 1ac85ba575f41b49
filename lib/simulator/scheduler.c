#include "lib/simulator/scheduler.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/*
 * To bound its memory, even a queue that never drops stops growing once it has both so many
 * packets and so many buffers. Only an overloaded queue gets there.
 */
#define MOST_PACKETS (1 << 18)
#define MOST_BUFFERS 16

struct scheduler scheduler_new(const struct link_spec *link, bool drops)
{
    struct scheduler scheduler = {.link = link, .drops = drops, .n_queues = link_queues(link)};

    scheduler.queues = xcalloc(scheduler.n_queues, sizeof *scheduler.queues);
    for (size_t i = 0; i < scheduler.n_queues; i++) {
        struct queue_spec spec = link_queue(link, i);
        scheduler.queues[i] =
            (struct packet_queue){.spec = spec, .wait = spec.buffer / link->capacity};
    }
    return scheduler;
}

void scheduler_clear(struct scheduler *scheduler)
{
    for (size_t i = 0; i < scheduler->n_queues; i++)
        free(scheduler->queues[i].ring);
    free(scheduler->queues);
}

void scheduler_start(struct scheduler *scheduler, double now)
{
    scheduler->free_at = now;
    scheduler->waiting = scheduler->onward = 0;
    for (size_t i = 0; i < scheduler->n_queues; i++) {
        struct packet_queue *queue = &scheduler->queues[i];
        queue->debt = queue->held = 0;
        queue->since = now;
        queue->n = 0;
        queue->tally = (struct tally){0};
    }
}

/* An arrival at any time up to `last` waits until `now` at least. */
static inline void count_waits(struct packet_queue *queue, double last, double now)
{
    queue->tally.overflow += positive_part(smaller(last, now - queue->wait) - queue->since);
    queue->since = larger(queue->since, last);
}

/* NULL if no queue has a packet. */
static inline struct packet_queue *choose(struct scheduler *scheduler)
{
    struct packet_queue *best = NULL;

    for (size_t i = 0; i < scheduler->n_queues; i++) {
        struct packet_queue *queue = &scheduler->queues[i];
        if ((queue->n > 0 || !queue->spec.reserved) &&
            (!best || queue->spec.priority < best->spec.priority ||
             (queue->spec.priority == best->spec.priority && queue->debt < best->debt)))
            best = queue;
    }
    return best;
}

/*
 * It is the turn of the chosen queue, and of each that would have been chosen with a packet in it.
 * Returns whether that is so for all the reserved ones.
 */
static inline bool give_turns(struct scheduler *scheduler, const struct packet_queue *chosen)
{
    double now = scheduler->free_at, paid = chosen ? chosen->debt : 0;
    bool all = true;

    for (size_t i = 0; i < scheduler->n_queues; i++) {
        struct packet_queue *queue = &scheduler->queues[i];
        bool above = !chosen || queue->spec.priority < chosen->spec.priority;
        bool level = !above && queue->spec.priority == chosen->spec.priority;
        if (above || (level && queue->debt <= paid)) {
            queue->debt = 0;
            count_waits(queue, queue->n > 0 ? queue->ring[queue->first].arrived : now, now);
        } else {
            queue->debt -= level ? paid : 0;
            all &= !queue->spec.reserved;
        }
    }
    return all;
}

/* Passes over time in which no arrival would wait for more than the packet that is being sent. */
static inline void skip_to(struct scheduler *scheduler, double time)
{
    scheduler->free_at = time;
    for (size_t i = 0; i < scheduler->n_queues; i++)
        scheduler->queues[i].since = time;
}

static inline void occupy(struct scheduler *scheduler, struct packet_queue *queue, double bits)
{
    queue->debt += bits / queue->spec.weight;
    scheduler->sending = (size_t)(queue - scheduler->queues);
    scheduler->free_at += bits / scheduler->link->capacity;
}

static inline const struct packet *send_first(struct scheduler *scheduler,
                                              struct packet_queue *queue)
{
    struct packet *packet = &queue->ring[queue->first];
    double wait = scheduler->free_at - packet->arrived;

    queue->first = (queue->first + 1) & (queue->size - 1);
    queue->held = --queue->n > 0 ? queue->held - packet->bits : 0;
    queue->tally.waited += packet->bits * wait;
    packet->waited += wait;
    scheduler->waiting--;
    scheduler->onward -= packet->onward;
    occupy(scheduler, queue, packet->bits);
    return packet;
}

const struct packet *scheduler_next(struct scheduler *scheduler, double until)
{
    while (scheduler->free_at <= until) {
        struct packet_queue *queue = choose(scheduler);
        bool all_had_turns = give_turns(scheduler, queue);
        if (!queue) {
            skip_to(scheduler, until);
            break;
        }
        if (queue->spec.reserved)
            return send_first(scheduler, queue);

        double bits = scheduler->link->mtu + scheduler->link->overhead;
        double each = bits / scheduler->link->capacity, before = scheduler->free_at;
        if (all_had_turns && scheduler->waiting == 0)
            skip_to(scheduler, before + floor((until - before) / each) * each);
        occupy(scheduler, queue, bits);
        /* Late in a very long run, a short packet may be less than the clock can add. */
        if (scheduler->free_at == before)
            scheduler->free_at = nextafter(before, INFINITY);
    }
    return NULL;
}

static void grow(struct packet_queue *queue)
{
    size_t size = queue->size > 0 ? 2 * queue->size : 16;

    queue->ring = xreallocarray(queue->ring, size, sizeof *queue->ring);
    memcpy(queue->ring + queue->size, queue->ring, queue->first * sizeof *queue->ring);
    queue->size = size;
}

/* The unsent part of the queue's own packet on the line takes up buffer, as in fifo.h. */
static inline bool fits(const struct scheduler *scheduler, size_t index,
                        const struct packet *packet)
{
    const struct packet_queue *queue = &scheduler->queues[index];
    double held = queue->held + packet->bits;

    if (!scheduler->drops)
        return queue->n < MOST_PACKETS || held < MOST_BUFFERS * queue->spec.buffer;
    if (scheduler->sending == index)
        held += (scheduler->free_at - packet->arrived) * scheduler->link->capacity;
    return held <= queue->spec.buffer * (1 + FIFO_ROUNDING);
}

bool scheduler_put(struct scheduler *scheduler, size_t index, const struct packet *packet)
{
    struct packet_queue *queue = &scheduler->queues[index];

    queue->tally.arrived += packet->bits;
    if (!fits(scheduler, index, packet)) {
        queue->tally.lost += packet->bits;
        return false;
    }
    if (queue->n == queue->size)
        grow(queue);
    queue->ring[(queue->first + queue->n++) & (queue->size - 1)] = *packet;
    queue->held += packet->bits;
    scheduler->waiting++;
    scheduler->onward += packet->onward;
    return true;
}

struct tally scheduler_take_tally(struct scheduler *scheduler, size_t index, double now)
{
    struct packet_queue *queue = &scheduler->queues[index];

    /* What has waited too long by now counts now, since its turn may never come. */
    count_waits(queue, now - queue->wait, now);
    struct tally tally = queue->tally;
    queue->tally = (struct tally){0};
    return tally;
}
