#include "lib/simulator/workers.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lib/base/memory.h"

#define WINDOW 4096 /* how far the workers may run ahead of the oldest block under way */

struct workers {
    const struct experiment *experiment;
    bool (*take)(void *context, const struct block *block);
    void *context;
    size_t n_threads;
    pthread_t *threads;

    pthread_mutex_t lock; /* for all below, though `stop` is also read without it */
    pthread_cond_t advanced, stopped;
    atomic_bool stop;
    uint64_t started, taken;
    bool ready[WINDOW];
    struct block blocks[WINDOW];
};

static void raise_stop(struct workers *workers)
{
    workers->stop = true;
    pthread_cond_broadcast(&workers->advanced);
    pthread_cond_broadcast(&workers->stopped);
}

static void hand_over(struct workers *workers, uint64_t number, const struct block *block)
{
    workers->blocks[number % WINDOW] = *block;
    workers->ready[number % WINDOW] = true;
    while (!workers->stop && workers->ready[workers->taken % WINDOW]) {
        size_t slot = workers->taken++ % WINDOW;
        workers->ready[slot] = false;
        if (!workers->take(workers->context, &workers->blocks[slot]))
            raise_stop(workers);
        free(workers->blocks[slot].readings);
    }
    pthread_cond_broadcast(&workers->advanced);
}

static void *work(void *argument)
{
    struct workers *workers = argument;
    struct traffic *traffic = traffic_new(workers->experiment->population);

    pthread_mutex_lock(&workers->lock);
    while (!workers->stop) {
        if (workers->started - workers->taken == WINDOW) {
            pthread_cond_wait(&workers->advanced, &workers->lock);
            continue;
        }
        uint64_t number = workers->started++;
        pthread_mutex_unlock(&workers->lock);
        struct block block = run_block(workers->experiment, traffic, number, &workers->stop);
        pthread_mutex_lock(&workers->lock);
        hand_over(workers, number, &block);
    }
    pthread_mutex_unlock(&workers->lock);
    traffic_free(traffic);
    return NULL;
}

struct workers *workers_start(const struct experiment *experiment, size_t threads,
                              bool (*take)(void *context, const struct block *block), void *context)
{
    struct workers *workers = xcalloc(1, sizeof *workers);
    pthread_condattr_t monotonic;

    workers->experiment = experiment;
    workers->take = take;
    workers->context = context;
    workers->threads = xcalloc(threads, sizeof(pthread_t));
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->advanced, NULL);
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&workers->stopped, &monotonic);
    pthread_condattr_destroy(&monotonic);

    while (workers->n_threads < threads &&
           pthread_create(&workers->threads[workers->n_threads], NULL, work, workers) == 0)
        workers->n_threads++;
    if (workers->n_threads > 0)
        return workers;
    workers_stop(workers);
    return NULL;
}

bool workers_wait(struct workers *workers, uint64_t until, void *copy, size_t size)
{
    struct timespec deadline = {(time_t)(until / 1000000000), (long)(until % 1000000000)};

    pthread_mutex_lock(&workers->lock);
    while (!workers->stop &&
           pthread_cond_timedwait(&workers->stopped, &workers->lock, &deadline) == 0)
        continue;
    bool enough = workers->stop;
    memcpy(copy, workers->context, size);
    pthread_mutex_unlock(&workers->lock);
    return enough;
}

void workers_stop(struct workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    raise_stop(workers);
    pthread_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < workers->n_threads; i++)
        pthread_join(workers->threads[i], NULL);
    for (size_t i = 0; i < WINDOW; i++) {
        if (workers->ready[i])
            free(workers->blocks[i].readings);
    }
    pthread_cond_destroy(&workers->stopped);
    pthread_cond_destroy(&workers->advanced);
    pthread_mutex_destroy(&workers->lock);
    free(workers->threads);
    free(workers);
}
