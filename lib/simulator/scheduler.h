/*
 * A simulated link with queues, packet by packet. The highest priority goes first, and interrupts
 * no packet. Queues of one priority share by start-time fair queueing, which keeps each within a
 * packet of the ideal share. A queue that is not reserved always has a packet of the mtu ready.
 *
 * The overflow of a queue is measured for every instant, and not only for the real arrivals:
 * whenever it is a queue's turn, all that could have arrived ahead of its first packet has had its
 * wait.
 */
#ifndef LIB_SIMULATOR_SCHEDULER_H
#define LIB_SIMULATOR_SCHEDULER_H

#include <stdint.h>

#include "lib/model/link.h"
#include "lib/simulator/fifo.h"

struct packet {
    double arrived; /* seconds: when it reached this link */
    double waited;  /* seconds, on the links that have begun to send it */
    double payload; /* bits */
    double bits;    /* with this link's overhead */
    uint32_t flow;
    uint16_t hop;
    bool fluid;  /* a piece of a fluid, which pays the overhead in proportion */
    bool onward; /* another link follows */
};

struct packet_queue {
    struct queue_spec spec;
    double wait;  /* seconds: the buffer at the link's capacity */
    double debt;  /* bits / weight by which it is ahead of its peers */
    double since; /* an arrival at any time before this has been counted */
    double held;  /* bits that wait */
    struct packet *ring;
    size_t first, n, size; /* the size is a power of 2 */
    struct tally tally;
};

struct scheduler {
    const struct link_spec *link;
    bool drops;             /* at each queue's buffer */
    double free_at;         /* seconds: when the next packet is chosen */
    size_t sending;         /* the queue of the packet that is sent until then */
    size_t waiting, onward; /* packets in all queues, and those of them that travel on */
    size_t n_queues;
    struct packet_queue *queues;
};

/* The link must outlive it. */
struct scheduler scheduler_new(const struct link_spec *link, bool drops);
void scheduler_clear(struct scheduler *scheduler);

/* Empties the queues and their tallies, and sets the time. */
void scheduler_start(struct scheduler *scheduler, double now);

/*
 * Runs the link to `until`. Returns each packet whose sending begins by then, one a call, and then
 * NULL. It ends at `free_at`, and the pointer is good until the next scheduler_put().
 */
const struct packet *scheduler_next(struct scheduler *scheduler, double until);

/* The link must have been run to the packet's arrival. False if the packet is lost. */
bool scheduler_put(struct scheduler *scheduler, size_t queue, const struct packet *packet);

/* A queue's tally since the last call. The link must have been run to `now`. */
struct tally scheduler_take_tally(struct scheduler *scheduler, size_t queue, double now);

#endif
