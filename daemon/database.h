/*
 * The journal in PostgreSQL. Its calls block. See docs/guides/standby.md.
 *
 * One row, the head, names the last batch and the epoch of the daemon that may add the next. Each
 * batch's `chain` is a hash of its records and of the chain before, so two copies of the journal
 * that agree on it agree on everything.
 */
#ifndef DAEMON_DATABASE_H
#define DAEMON_DATABASE_H

#include "daemon/postgres.h"
#include "daemon/store.h"

/* How far a copy of the journal has come. All zeros: it has read nothing. */
struct position {
    int64_t serial;
    int64_t chain;
};

struct head {
    int64_t epoch;
    struct position last;
    int64_t base;   /* the first batch that is needed */
    int64_t digest; /* of the active daemon's configuration */
};

struct page {
    struct head head;
    bool tended; /* the session of the head's epoch is alive */
    PGresult *rows;
};

/* What the active daemon keeps between commits. */
struct tenure {
    struct head head;
    int64_t snapshot; /* the batch that opened the one under way */
    int64_t oldest;   /* in the table */
    int64_t obsolete; /* batches before it may be deleted */
    uint64_t logged;  /* bytes from the base on, as it began */
};

enum written {
    WRITTEN,
    WRITTEN_NOT, /* another daemon has taken over */
    WRITTEN_PERHAPS,
};

/* Connects, and makes the tables if they are missing. *hopeless: trying again will not help. */
bool database_open(struct postgres *postgres, bool *hopeless, struct error *error);

/* The head, and some of the batches after `from`, as of one moment. Clear the page afterwards. */
bool database_read(struct postgres *postgres, struct position from, struct page *page,
                   struct error *error);
void page_clear(struct page *page);

/* False if `at` is no part of this journal's past, or its sequel is deleted: start again from 0. */
bool page_follows(const struct page *page, struct position at);

/* Checks each batch, hands it to `read`, and moves `at` on. */
bool page_replay(const struct page *page, struct position *at, batch_reader *read, void *context,
                 struct error *error);

/* Begins a new epoch, unless the head has moved on from `seen`. Sets *won. */
bool database_claim(struct postgres *postgres, const struct head *seen, struct tenure *tenure,
                    bool *won, struct error *error);

/* Moves the tenure on only if it is WRITTEN. */
enum written database_append(struct postgres *postgres, struct tenure *tenure,
                             const struct batch *batch, struct error *error);

/* Tells the others whether this daemon could take over. */
bool database_volunteer(struct postgres *postgres, bool willing, struct error *error);
bool database_has_volunteer(struct postgres *postgres, bool *found, struct error *error);

#endif
