/* Threads that run an experiment's blocks, and hand them over in the order of their numbers. */
#ifndef LIB_SIMULATOR_WORKERS_H
#define LIB_SIMULATOR_WORKERS_H

#include "lib/simulator/replication.h"

struct workers;

/*
 * `take` gets each block, on any of the threads but one call at a time, and returns false when it
 * wants no more. Returns NULL if no thread could be started.
 */
struct workers *workers_start(const struct experiment *experiment, size_t threads,
                              bool (*take)(void *context, const struct block *block),
                              void *context);

/*
 * Waits until `take` has had enough, which gives true, or until monotonic_ns() reaches `until`.
 * Then copies `size` bytes of the context to `copy`, between two calls of `take`.
 */
bool workers_wait(struct workers *workers, uint64_t until, void *copy, size_t size);

/* Gives up the blocks under way, and frees the workers. */
void workers_stop(struct workers *workers);

#endif
