/*
 * The store on PostgreSQL, and this daemon's role among those that share it.
 * See docs/guides/standby.md.
 *
 * A daemon follows the journal until it finds the head untended, and then claims it. Any commit
 * that fails makes it a follower again, so there is one way back from every failure: read the
 * store.
 */
#ifndef DAEMON_STANDBY_H
#define DAEMON_STANDBY_H

#include "lib/base/error.h"

struct daemon;
struct standby;

struct standing {
    bool active;
    double lag;       /* seconds since a follower last had all of the journal */
    bool differs;     /* its configuration is not the active daemon's */
    const char *note; /* why it cannot follow or take over, or "" */
};

/*
 * Becomes the daemon's store, and waits until it is active, has caught up, or finds the database
 * out of reach. The committer closes it, whether or not this succeeds.
 */
bool standby_open(struct daemon *daemon, const char *uri, bool drop_orphans, struct error *error);

/* All of these take NULL, for a daemon that shares its store with no other. */
struct standing standby_standing(const struct standby *standby);

/* Once in each turn, before requests are served. */
void standby_turn(struct standby *standby);
void standby_reloaded(struct standby *standby);

enum handover {
    HANDOVER_NONE,
    HANDOVER_WANTED,
    HANDOVER_OFFERED,
    HANDOVER_DONE,
    HANDOVER_FAILED,
};

/* For an active daemon. Its progress stays DONE or FAILED until the next. */
void standby_hand_over(struct standby *standby);
enum handover standby_handover(const struct standby *standby);

#endif
