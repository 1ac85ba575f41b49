/*
 * The frames that the daemon has not yet confirmed. The measuring thread adds them and never waits.
 * The sender's thread copies a batch, and removes it only once the daemon has confirmed it, so that
 * a lost connection loses no frames.
 */
#ifndef TOOLS_CACPROBE_SEND_QUEUE_H
#define TOOLS_CACPROBE_SEND_QUEUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* 6 MB, which rides out an outage of 2.9 hours with frames of 40 ms. */
#define QUEUE_FRAMES ((size_t)1 << 18)

/* In one request, which then takes 32 KiB. */
#define BATCH_FRAMES 4096

/* Frames that follow each other. */
struct batch {
    uint64_t first;
    size_t n;
    bool more; /* a gap or the size of a batch kept some back */
    uint64_t bytes[BATCH_FRAMES];
};

struct totals {
    uint64_t sent;
    uint64_t dropped; /* as too old, or for want of room */
    uint64_t waiting;
};

struct send_queue;

/* Frames that have waited longer than `keep_ns` are dropped. */
struct send_queue *send_queue_new(uint64_t keep_ns);
void send_queue_free(struct send_queue *queue);

/*
 * Never waits. Numbers must rise. If there is no room, it either drops the oldest frame or, unless
 * `force` is set, returns false.
 */
bool send_queue_add(struct send_queue *queue, uint64_t number, uint64_t bytes, bool force);

/* No more will be added. */
void send_queue_close(struct send_queue *queue);

/* Waits until a whole batch is there, the queue is closed, or `ns` have passed. */
void send_queue_await(struct send_queue *queue, uint64_t ns);

/* Copies the oldest frames, if any. False once the queue is closed and empty. */
bool send_queue_peek(struct send_queue *queue, struct batch *batch);
void send_queue_confirm(struct send_queue *queue, const struct batch *batch);

struct totals send_queue_totals(struct send_queue *queue);

#endif
