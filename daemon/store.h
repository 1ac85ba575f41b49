/*
 * Where batches of changes are kept: an SQLite file (file_store.h) or PostgreSQL (standby.h). A
 * store does not look inside them. It gives back, in order, every batch since the start of the last
 * complete snapshot.
 */
#ifndef DAEMON_STORE_H
#define DAEMON_STORE_H

#include "lib/base/error.h"
#include "proto/protocol.h"

struct batch {
    struct wire_writer records;
    bool opens_snapshot;
    bool closes_snapshot; /* batches before the one that opened it are no longer needed */
};

typedef bool batch_reader(void *context, struct wire_reader records, struct error *error);

/* `failure` is NULL if the batch is stored. Otherwise `cause` tells whether it may be. */
typedef void store_done(void *context, const char *failure, enum wire_cause cause);

/* The first member of each kind of store. */
struct store {
    /* Calls `done` on the loop, at once or later. Borrows the batch, and takes no other, until
     * then. */
    void (*append)(struct store *store, const struct batch *batch, store_done *done, void *context);

    /* Slow, and for any one thread. An open copy that has no name, or −1. May be NULL. */
    int (*copy)(const struct store *store, struct error *error);
    void (*close)(struct store *store);

    /* The disk has to catch up, and what can wait should. The loop turns when it has. */
    bool behind;

    /* If not 0, other daemons share it, and take a silence much longer than this for a death. */
    uint64_t heartbeat_ms;
};

#endif
