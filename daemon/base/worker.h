/*
 * Threads for slow work, so that the event loop never waits. Most kinds of work have a worker of
 * their own, so that they do not wait for each other. A worker runs its tasks in order.
 *
 * The loop takes a worker's lock only to queue and collect tasks. The data of a task belongs to the
 * worker from worker_submit() until done() is called, and to the loop before and after.
 */
#ifndef DAEMON_BASE_WORKER_H
#define DAEMON_BASE_WORKER_H

#include <event2/event.h>
#include <stdatomic.h>

#include "lib/base/error.h"

struct worker;

struct worker *worker_start(struct event_base *base, struct error *error);

/* Calls work(context) on the thread, and afterwards done(context), unless NULL, on the loop. */
void worker_submit(struct worker *worker, void (*work)(void *), void (*done)(void *),
                   void *context);

/* The tasks that were submitted, and whose end the loop has not yet seen. */
size_t worker_backlog(const struct worker *worker);

/* Turns true when the worker is being stopped, for a long task to give up. */
const atomic_bool *worker_stopping(const struct worker *worker);

/* Waits for the tasks that were submitted, and calls no more of their done(). Takes NULL. */
void worker_stop(struct worker *worker);

/*
 * A task whose owner may lose interest in it, as when a client hangs up. It is the first member of
 * a struct with the task's data, which belongs to the worker until `done`.
 */
struct job {
    struct worker *worker; /* NULL for a job so quick that the loop does it at once */
    void (*run)(struct job *job);
    void (*discard)(void *job); /* frees it; on the worker too, since freeing can take long */
    atomic_bool done;
    atomic_bool dropped; /* a long run() watches this, and gives up */
};

/* Drops the job in *slot, and starts this one there. The loop takes a turn when it is done. */
void job_start(struct job **slot, struct job *job);

/* The job is skipped if it has not begun. Leaves NULL in *slot, which may be NULL already. */
void job_drop(struct job **slot);

#endif
