/* Slow work for one client, who waits for it while others are served, and may leave meanwhile. */
#ifndef DAEMON_ERRAND_H
#define DAEMON_ERRAND_H

#include "daemon/worker.h"

/* The first member of what the work needs. That is the worker's until `done`. */
struct errand {
    struct worker *worker;
    void (*run)(struct errand *errand);
    void (*discard)(void *errand); /* on the worker too, since freeing can take long */
    atomic_bool done;
    atomic_bool dropped;
};

/* Drops the errand in *place, and starts this one there. The loop turns when it is done. */
void errand_start(struct errand **place, struct errand *errand);

/* Leaves NULL in *place, which may be NULL already. */
void errand_drop(struct errand **place);

#endif
