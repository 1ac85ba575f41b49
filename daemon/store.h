/*
 * Where batches of changes are kept. The store does not look inside them: it gives back, in order,
 * every batch since the start of the last complete snapshot. docs/store.md describes the file.
 */
#ifndef DAEMON_STORE_H
#define DAEMON_STORE_H

#include <event2/event.h>

#include "daemon/state_file.h"
#include "lib/config/config.h"

struct batch {
    struct wire_writer records;
    bool opens_snapshot;
    bool closes_snapshot; /* batches before the one that opened it are no longer needed */
};

/* `failure` is NULL if the batch is stored. Otherwise none of it is. */
typedef void store_done(void *context, const char *failure);

struct store;

/* Makes the file if it is missing. One that is refused stays as it was. */
struct store *store_open(struct event_base *base, const char *path, enum sync sync,
                         batch_reader *read, void *context, struct error *error);
void store_close(struct store *store);

/* Calls `done` on the loop, at once or later. Borrows the batch, and takes no other, until then. */
void store_append(struct store *store, const struct batch *batch, store_done *done, void *context);

/* True while the disk has to catch up, and what can wait should. The loop turns when it has. */
bool store_is_behind(const struct store *store);

/* Slow, and for any one thread. Returns an open copy of the file that has no name, or −1. */
int store_copy(const struct store *store, struct error *error);

#endif
