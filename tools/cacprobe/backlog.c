#include "tools/cacprobe/backlog.h"

#include <pthread.h>
#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"

struct entry {
    uint64_t number, bytes, added_ns;
};

struct backlog {
    uint64_t keep_ns;
    pthread_mutex_t lock; /* for all below; never held during a system call that waits */
    pthread_cond_t ripe;
    bool closed;
    uint64_t head, tail; /* counts of the entries removed and added */
    uint64_t peeked;     /* the head at the last peek */
    uint64_t sent;
    struct entry entries[BACKLOG_FRAMES];
};

static struct entry *entry_at(struct backlog *backlog, uint64_t place)
{
    return &backlog->entries[place % BACKLOG_FRAMES];
}

struct backlog *backlog_new(uint64_t keep_ns)
{
    struct backlog *backlog = xcalloc(1, sizeof *backlog);
    pthread_condattr_t monotonic;

    backlog->keep_ns = keep_ns;
    pthread_mutex_init(&backlog->lock, NULL);
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&backlog->ripe, &monotonic);
    pthread_condattr_destroy(&monotonic);
    return backlog;
}

void backlog_free(struct backlog *backlog)
{
    pthread_cond_destroy(&backlog->ripe);
    pthread_mutex_destroy(&backlog->lock);
    free(backlog);
}

bool backlog_add(struct backlog *backlog, uint64_t number, uint64_t bytes, bool force)
{
    struct entry entry = {number, bytes, monotonic_ns()};

    pthread_mutex_lock(&backlog->lock);
    bool full = backlog->tail - backlog->head == BACKLOG_FRAMES, added = force || !full;
    if (added) {
        backlog->head += full;
        *entry_at(backlog, backlog->tail++) = entry;
    }
    if (backlog->tail - backlog->head == BATCH_FRAMES)
        pthread_cond_signal(&backlog->ripe);
    pthread_mutex_unlock(&backlog->lock);
    return added;
}

void backlog_close(struct backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    backlog->closed = true;
    pthread_cond_signal(&backlog->ripe);
    pthread_mutex_unlock(&backlog->lock);
}

void backlog_await(struct backlog *backlog, uint64_t ns)
{
    uint64_t until = monotonic_ns() + ns;
    struct timespec deadline = {(time_t)(until / 1000000000), (long)(until % 1000000000)};

    pthread_mutex_lock(&backlog->lock);
    while (!backlog->closed && backlog->tail - backlog->head < BATCH_FRAMES &&
           pthread_cond_timedwait(&backlog->ripe, &backlog->lock, &deadline) == 0)
        continue;
    pthread_mutex_unlock(&backlog->lock);
}

bool backlog_peek(struct backlog *backlog, struct batch *batch)
{
    pthread_mutex_lock(&backlog->lock);
    uint64_t now = monotonic_ns();
    while (backlog->head < backlog->tail &&
           now - entry_at(backlog, backlog->head)->added_ns > backlog->keep_ns)
        backlog->head++;
    backlog->peeked = backlog->head;
    batch->first = entry_at(backlog, backlog->head)->number;
    batch->n = 0;
    for (uint64_t i = backlog->head; i < backlog->tail && batch->n < BATCH_FRAMES &&
                                     entry_at(backlog, i)->number == batch->first + batch->n;
         i++)
        batch->bytes[batch->n++] = entry_at(backlog, i)->bytes;
    batch->more = backlog->head + batch->n < backlog->tail;
    bool open = batch->n > 0 || !backlog->closed;
    pthread_mutex_unlock(&backlog->lock);
    return open;
}

/* Some of the batch may have been pushed out while it was on its way. */
void backlog_confirm(struct backlog *backlog, const struct batch *batch)
{
    pthread_mutex_lock(&backlog->lock);
    backlog->sent += batch->n;
    if (backlog->head < backlog->peeked + batch->n)
        backlog->head = backlog->peeked + batch->n;
    pthread_mutex_unlock(&backlog->lock);
}

struct totals backlog_totals(struct backlog *backlog)
{
    pthread_mutex_lock(&backlog->lock);
    struct totals totals = {.sent = backlog->sent,
                            .dropped = backlog->head - backlog->sent,
                            .waiting = backlog->tail - backlog->head};
    pthread_mutex_unlock(&backlog->lock);
    return totals;
}
