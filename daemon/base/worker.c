#include "daemon/base/worker.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "lib/base/memory.h"

struct task {
    STAILQ_ENTRY(task) queue;
    void (*work)(void *);
    void (*done)(void *);
    void *context;
};

STAILQ_HEAD(tasks, task);

struct worker {
    pthread_t thread;
    pthread_mutex_t lock; /* guards both queues */
    pthread_cond_t wake;
    struct tasks waiting;
    struct tasks finished;
    atomic_bool stopping;
    size_t backlog;  /* the loop's */
    int finished_fd; /* an eventfd that tells the loop of a finished task */
    struct event *finished_event;
};

/* The first task of `tasks`, or NULL. With `wait`, NULL only once the worker is stopping. */
static struct task *take(struct worker *worker, struct tasks *tasks, bool wait)
{
    pthread_mutex_lock(&worker->lock);
    while (wait && STAILQ_EMPTY(tasks) && !worker->stopping)
        pthread_cond_wait(&worker->wake, &worker->lock);
    struct task *task = STAILQ_FIRST(tasks);
    if (task)
        STAILQ_REMOVE_HEAD(tasks, queue);
    pthread_mutex_unlock(&worker->lock);
    return task;
}

static void give(struct worker *worker, struct tasks *tasks, struct task *task)
{
    pthread_mutex_lock(&worker->lock);
    STAILQ_INSERT_TAIL(tasks, task, queue);
    pthread_mutex_unlock(&worker->lock);
}

static void *run(void *context)
{
    struct worker *worker = context;
    struct task *task;

    while ((task = take(worker, &worker->waiting, true))) {
        task->work(task->context);
        give(worker, &worker->finished, task);
        eventfd_write(worker->finished_fd, 1);
    }
    return NULL;
}

static void on_finished(evutil_socket_t finished_fd, short what, void *context)
{
    struct worker *worker = context;
    struct task *task;
    eventfd_t count;

    (void)what;
    eventfd_read(finished_fd, &count);
    while ((task = take(worker, &worker->finished, false))) {
        worker->backlog--;
        if (task->done)
            task->done(task->context);
        free(task);
    }
}

/* The thread blocks every signal, so that they all go to the event loop. */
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
    worker->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int status = worker->finished_fd < 0 ? errno : start_thread(worker);
    if (status != 0) {
        error_set(error, "cannot start a thread: %s", strerror(status));
        if (worker->finished_fd >= 0)
            close(worker->finished_fd);
        free(worker);
        return NULL;
    }
    worker->finished_event =
        event_new(base, worker->finished_fd, EV_READ | EV_PERSIST, on_finished, worker);
    event_add(worker->finished_event, NULL);
    return worker;
}

void worker_submit(struct worker *worker, void (*work)(void *), void (*done)(void *), void *context)
{
    struct task task = {.work = work, .done = done, .context = context};

    worker->backlog++;
    give(worker, &worker->waiting, xmemdup(&task, sizeof task));
    pthread_cond_signal(&worker->wake);
}

size_t worker_backlog(const struct worker *worker)
{
    return worker->backlog;
}

const atomic_bool *worker_stopping(const struct worker *worker)
{
    return &worker->stopping;
}

void worker_stop(struct worker *worker)
{
    struct task *task;

    if (!worker)
        return;
    pthread_mutex_lock(&worker->lock);
    worker->stopping = true;
    pthread_cond_signal(&worker->wake);
    pthread_mutex_unlock(&worker->lock);
    pthread_join(worker->thread, NULL);
    while ((task = take(worker, &worker->finished, false)))
        free(task);
    event_free(worker->finished_event);
    close(worker->finished_fd);
    free(worker);
}

static void run_job(void *context)
{
    struct job *job = context;

    if (!job->dropped)
        job->run(job);
    job->done = true;
}

void job_start(struct job **slot, struct job *job)
{
    job_drop(slot);
    *slot = job;
    if (job->worker)
        worker_submit(job->worker, run_job, NULL, job);
    else
        run_job(job);
}

void job_drop(struct job **slot)
{
    struct job *job = *slot;

    if (!job)
        return;
    *slot = NULL;
    job->dropped = true;
    if (job->worker)
        worker_submit(job->worker, job->discard, NULL, job);
    else
        job->discard(job);
}
