#include "tools/cacprobe/send_queue.h"

#include <pthread.h>
#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"

struct entry {
    uint64_t number, bytes, added_ns;
};

struct send_queue {
    uint64_t keep_ns;
    pthread_mutex_t lock; /* for all below; never held during a system call that waits */
    pthread_cond_t batch_ready;
    bool closed;
    uint64_t head, tail; /* counts of the entries removed and added */
    uint64_t peeked;     /* the head at the last peek */
    uint64_t sent;
    struct entry entries[QUEUE_FRAMES];
};

static struct entry *entry_at(struct send_queue *queue, uint64_t place)
{
    return &queue->entries[place % QUEUE_FRAMES];
}

struct send_queue *send_queue_new(uint64_t keep_ns)
{
    struct send_queue *queue = xcalloc(1, sizeof *queue);
    pthread_condattr_t monotonic;

    queue->keep_ns = keep_ns;
    pthread_mutex_init(&queue->lock, NULL);
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&queue->batch_ready, &monotonic);
    pthread_condattr_destroy(&monotonic);
    return queue;
}

void send_queue_free(struct send_queue *queue)
{
    pthread_cond_destroy(&queue->batch_ready);
    pthread_mutex_destroy(&queue->lock);
    free(queue);
}

bool send_queue_add(struct send_queue *queue, uint64_t number, uint64_t bytes, bool force)
{
    struct entry entry = {number, bytes, monotonic_ns()};

    pthread_mutex_lock(&queue->lock);
    bool full = queue->tail - queue->head == QUEUE_FRAMES, added = force || !full;
    if (added) {
        queue->head += full;
        *entry_at(queue, queue->tail++) = entry;
    }
    if (queue->tail - queue->head == BATCH_FRAMES)
        pthread_cond_signal(&queue->batch_ready);
    pthread_mutex_unlock(&queue->lock);
    return added;
}

void send_queue_close(struct send_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->closed = true;
    pthread_cond_signal(&queue->batch_ready);
    pthread_mutex_unlock(&queue->lock);
}

void send_queue_await(struct send_queue *queue, uint64_t ns)
{
    uint64_t until = monotonic_ns() + ns;
    struct timespec deadline = {(time_t)(until / 1000000000), (long)(until % 1000000000)};

    pthread_mutex_lock(&queue->lock);
    while (!queue->closed && queue->tail - queue->head < BATCH_FRAMES &&
           pthread_cond_timedwait(&queue->batch_ready, &queue->lock, &deadline) == 0)
        continue;
    pthread_mutex_unlock(&queue->lock);
}

bool send_queue_peek(struct send_queue *queue, struct batch *batch)
{
    pthread_mutex_lock(&queue->lock);
    uint64_t now = monotonic_ns();
    while (queue->head < queue->tail &&
           now - entry_at(queue, queue->head)->added_ns > queue->keep_ns)
        queue->head++;
    queue->peeked = queue->head;
    batch->first = entry_at(queue, queue->head)->number;
    batch->n = 0;
    for (uint64_t i = queue->head; i < queue->tail && batch->n < BATCH_FRAMES &&
                                   entry_at(queue, i)->number == batch->first + batch->n;
         i++)
        batch->bytes[batch->n++] = entry_at(queue, i)->bytes;
    batch->more = queue->head + batch->n < queue->tail;
    bool open = batch->n > 0 || !queue->closed;
    pthread_mutex_unlock(&queue->lock);
    return open;
}

/* Some of the batch may have been pushed out while it was on its way. */
void send_queue_confirm(struct send_queue *queue, const struct batch *batch)
{
    pthread_mutex_lock(&queue->lock);
    queue->sent += batch->n;
    if (queue->head < queue->peeked + batch->n)
        queue->head = queue->peeked + batch->n;
    pthread_mutex_unlock(&queue->lock);
}

struct totals send_queue_totals(struct send_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    struct totals totals = {.sent = queue->sent,
                            .dropped = queue->head - queue->sent,
                            .waiting = queue->tail - queue->head};
    pthread_mutex_unlock(&queue->lock);
    return totals;
}
