/* A thread that does slow jobs in order, and hands each back to the event loop. */
#ifndef DAEMON_WORKER_H
#define DAEMON_WORKER_H

#include <event2/event.h>
#include <stdatomic.h>

#include "lib/base/error.h"

struct worker;

struct worker *worker_start(struct event_base *base, struct error *error);

/* Calls work(context) on the thread, and afterwards done(context), unless NULL, on the loop. */
void worker_submit(struct worker *worker, void (*work)(void *), void (*done)(void *),
                   void *context);

/* Turns true when the worker is being stopped, for a long job to give up. */
const atomic_bool *worker_stopping(const struct worker *worker);

/* Waits for the jobs that were submitted, and calls no more of their done(). Takes NULL. */
void worker_stop(struct worker *worker);

#endif
