/*
 * Where batches of journal records are kept: an SQLite file (sqlite_store.h) or PostgreSQL
 * (standby.h). A store does not look inside a batch. It gives back, in order, every batch since the
 * start of the last complete snapshot.
 */
#ifndef DAEMON_STORE_STORE_H
#define DAEMON_STORE_STORE_H

#include "lib/base/error.h"
#include "proto/protocol.h"

/* Of the state file and of the schema. A daemon that first writes to an older one raises it. */
#define STORE_FORMAT 2

struct batch {
    struct wire_writer records;
    bool opens_snapshot;
    bool closes_snapshot; /* batches before the one that opened it are no longer needed */
};

enum batch_verdict {
    BATCH_SOUND,
    BATCH_DAMAGED,
    BATCH_NEWER, /* it says something that this version does not know */
};

typedef enum batch_verdict batch_reader(void *context, struct wire_reader records,
                                        struct error *error);

/* `failure` is NULL if the batch is stored. Otherwise `cause` tells whether it may be. */
typedef void store_done(void *context, const char *failure, enum wire_cause cause);

/* Only a store that several daemons use is ever anything but writable. */
enum store_mode {
    STORE_WRITABLE,
    STORE_PAUSED,  /* changes must wait, while this daemon looks for a successor */
    STORE_STANDBY, /* another daemon has the store, or may have */
};

/* Whether a restart would find everything. A state file can be taken from under the daemon. */
enum store_contents {
    STORE_WHOLE,
    STORE_LOST,      /* the next batch, even an empty one, tries to make a new file */
    STORE_EMPTIED,   /* it takes batches, and needs a snapshot from the start */
    STORE_REFILLING, /* that snapshot has begun */
};

/* The first member of each kind of store, which alone writes to it. */
struct store {
    /* Calls `done` on the loop, at once or later. Until then it borrows the batch. */
    void (*append)(struct store *store, const struct batch *batch, store_done *done, void *context);

    /* Brings `contents` up to date. Not while it has a batch. May be NULL. */
    void (*check)(struct store *store);

    /* Slow, and for any one thread. An open copy that has no name, or −1. May be NULL. */
    int (*copy)(const struct store *store, struct error *error);
    void (*close)(struct store *store);

    enum store_mode mode;
    _Atomic enum store_contents contents;

    /* The disk has to catch up, and what can wait should. The loop takes a turn when it has. */
    bool behind;

    /* If not 0, other daemons use it too, and take over after a silence much longer than this. */
    uint64_t heartbeat_ms;
};

#endif
