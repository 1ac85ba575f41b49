/*
 * The store on PostgreSQL, and this daemon's role among those that use it. See
 * docs/guides/standby.md.
 *
 *   Mode      The daemon                    Next mode
 *   STANDBY   polls the journal, and        WRITABLE, when it has read everything, the
 *             replays it into the ledger    active daemon is gone or silent, and its claim wins
 *   WRITABLE  appends batches; an empty     STANDBY, when any commit fails;
 *             one is its heartbeat          PAUSED, when told to hand over
 *   PAUSED    asks whether some standby     STANDBY if one could, and else WRITABLE
 *             could take over
 *
 * Every daemon starts as a standby. A failed commit may or may not be in the database, so there is
 * one way back from every failure: stand by, and read what the database has.
 */
#ifndef DAEMON_STORE_STANDBY_H
#define DAEMON_STORE_STANDBY_H

#include <event2/event.h>

#include "daemon/ledger/ledger.h"
#include "daemon/store/store.h"

struct standby;

struct standby_hooks {
    /* The ledger holds all of the journal, which has `logged` bytes, but for the orphans. */
    void (*took_over)(void *context, struct reservation_table *orphans, uint64_t logged);
    void (*stepped_down)(void *context);
    void *context;
};

/* Close its store when done with it. */
struct standby *standby_new(struct event_base *base, struct ledger *ledger, const char *uri,
                            bool drop_orphans, struct standby_hooks hooks, struct error *error);
struct store *standby_store(struct standby *standby);

/* Runs the loop until it is active, has caught up or finds the database away, or until *stop. */
bool standby_start(struct standby *standby, const bool *stop, struct error *error);

struct role_status {
    bool active;
    double lag;       /* seconds since a standby last had all of the journal */
    bool differs;     /* its configuration is not the active daemon's */
    const char *note; /* why it cannot follow or take over, or "" */
};

/* This and the next two take NULL, for a daemon that has its store to itself. */
struct role_status standby_role(const struct standby *standby);
void standby_reloaded(struct standby *standby, bool network_changed);

/* Once in each turn, before requests are served. True if there is more to do at once. */
bool standby_turn(struct standby *standby);

enum handover {
    HANDOVER_NONE,
    HANDOVER_WANTED,  /* it waits for the commit under way */
    HANDOVER_OFFERED, /* this daemon has stepped down, and no other has claimed yet */
    HANDOVER_DONE,
    HANDOVER_FAILED,
};

/* For an active daemon. Its progress stays DONE or FAILED until the next. */
void standby_hand_over(struct standby *standby);
enum handover standby_handover(const struct standby *standby);

#endif
