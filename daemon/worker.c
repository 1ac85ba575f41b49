#include "daemon/worker.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "lib/base/memory.h"

struct job {
    STAILQ_ENTRY(job) queue;
    void (*work)(void *);
    void (*done)(void *);
    void *context;
};

STAILQ_HEAD(jobs, job);

struct worker {
    pthread_t thread;
    pthread_mutex_t lock; /* guards both queues */
    pthread_cond_t wake;
    struct jobs waiting;
    struct jobs finished;
    atomic_bool stopping;
    int bell; /* an eventfd that tells the loop of a finished job */
    struct event *bell_event;
};

/* The first job of `jobs`, or NULL. With `wait`, NULL only once the worker is stopping. */
static struct job *take(struct worker *worker, struct jobs *jobs, bool wait)
{
    pthread_mutex_lock(&worker->lock);
    while (wait && STAILQ_EMPTY(jobs) && !worker->stopping)
        pthread_cond_wait(&worker->wake, &worker->lock);
    struct job *job = STAILQ_FIRST(jobs);
    if (job)
        STAILQ_REMOVE_HEAD(jobs, queue);
    pthread_mutex_unlock(&worker->lock);
    return job;
}

static void give(struct worker *worker, struct jobs *jobs, struct job *job)
{
    pthread_mutex_lock(&worker->lock);
    STAILQ_INSERT_TAIL(jobs, job, queue);
    pthread_mutex_unlock(&worker->lock);
}

static void *run(void *context)
{
    struct worker *worker = context;
    struct job *job;

    while ((job = take(worker, &worker->waiting, true))) {
        job->work(job->context);
        give(worker, &worker->finished, job);
        eventfd_write(worker->bell, 1);
    }
    return NULL;
}

static void on_bell(evutil_socket_t bell, short what, void *context)
{
    struct worker *worker = context;
    struct job *job;
    eventfd_t rings;

    (void)what;
    eventfd_read(bell, &rings);
    while ((job = take(worker, &worker->finished, false))) {
        if (job->done)
            job->done(job->context);
        free(job);
    }
}

/* Signals are the event loop's. */
static int start_thread(struct worker *worker)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int status = pthread_create(&worker->thread, NULL, run, worker);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return status;
}

struct worker *worker_start(struct event_base *base, struct error *error)
{
    struct worker *worker = xcalloc(1, sizeof *worker);

    pthread_mutex_init(&worker->lock, NULL);
    pthread_cond_init(&worker->wake, NULL);
    STAILQ_INIT(&worker->waiting);
    STAILQ_INIT(&worker->finished);
    worker->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int status = worker->bell < 0 ? errno : start_thread(worker);
    if (status != 0) {
        error_set(error, "cannot start a thread: %s", strerror(status));
        if (worker->bell >= 0)
            close(worker->bell);
        free(worker);
        return NULL;
    }
    worker->bell_event = event_new(base, worker->bell, EV_READ | EV_PERSIST, on_bell, worker);
    event_add(worker->bell_event, NULL);
    return worker;
}

void worker_submit(struct worker *worker, void (*work)(void *), void (*done)(void *), void *context)
{
    struct job job = {.work = work, .done = done, .context = context};

    give(worker, &worker->waiting, xmemdup(&job, sizeof job));
    pthread_cond_signal(&worker->wake);
}

const atomic_bool *worker_stopping(const struct worker *worker)
{
    return &worker->stopping;
}

void worker_stop(struct worker *worker)
{
    struct job *job;

    if (!worker)
        return;
    pthread_mutex_lock(&worker->lock);
    worker->stopping = true;
    pthread_cond_signal(&worker->wake);
    pthread_mutex_unlock(&worker->lock);
    pthread_join(worker->thread, NULL);
    while ((job = take(worker, &worker->finished, false)))
        free(job);
    event_free(worker->bell_event);
    close(worker->bell);
    free(worker);
}
