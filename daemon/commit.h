/*
 * Making the ledger's changes last: one batch for each turn, and snapshots.
 *
 * A snapshot is not a separate file. It writes every reservation to the journal once more, a slice
 * with each batch, and after that the older batches say nothing new and can go.
 */
#ifndef DAEMON_COMMIT_H
#define DAEMON_COMMIT_H

#include "daemon/ledger.h"
#include "daemon/store.h"

#define BATCH_FITS 64

struct daemon;

struct snapshot {
    bool running;
    size_t slot;     /* those before it are stored */
    uint64_t logged; /* bytes since it began */
};

struct committer {
    struct store *store; /* NULL if there is none */
    struct batch batch;
    bool committing;  /* the ledger's changes are on their way to the store */
    bool standing_by; /* another daemon has the store, or may have; set by standby.c */
    bool promised;    /* a reply waits that must be confirmed by a shared store */
    uint64_t sent_at;
    bool failing;        /* the last commit failed */
    const char *failure; /* set while the requests of a failed commit are served again */
    enum wire_cause cause;
    bool drains_stale; /* the stored drain flags may differ from the links' */

    uint64_t logged; /* bytes that a restart would read */
    uint64_t live;   /* bytes that a snapshot would take */
    struct snapshot snapshot;

    /* What those become if the batch is stored. */
    uint64_t next_live;
    size_t next_slot;
    size_t n_fits;
    struct meter *fits[BATCH_FITS];
};

/* Sends off the turn's changes, unless some are under way. Clients are released when it ends. */
void commit(struct daemon *daemon);

/* Stores the records that the caller put in the batch, and waits. For start-up. */
bool commit_records(struct daemon *daemon);
void commit_wait(struct daemon *daemon);

/* True if commit() has something to do at once, whether or not a request comes. */
bool commit_has_work(const struct daemon *daemon);

void committer_clear(struct committer *committer);

#endif
