/* The running daemon: one event loop that owns the ledger. See docs/architecture.md. */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include <event2/event.h>

#include "daemon/client.h"
#include "daemon/commit.h"
#include "daemon/counters.h"
#include "daemon/handshake.h"
#include "daemon/ledger.h"
#include "daemon/refit.h"
#include "daemon/reload.h"
#include "daemon/standby.h"

/* From the command line. A NULL path leaves the choice to the file. */
struct options {
    const char *config;
    const char *socket;
    const char *state;
    bool drop_orphans;
};

struct daemon {
    struct event_base *base;
    struct ledger ledger;
    struct clients clients;
    struct committer committer;
    struct standby *standby; /* NULL unless the store is PostgreSQL */
    struct reloader *reloader;
    struct refitter refitter;
    struct worker *backup_worker;
    struct worker *portrait_worker;
    struct counters counters;
    struct metrics *metrics; /* or NULL */

    struct listeners *listeners;
    struct handshakes handshakes;
    struct event *signals[3];
    struct event *watchdog;
    struct event *alarm;
    uint64_t alarm_at;
    bool stopping;
};

/* Takes `config` and `access` over. Call daemon_close() whether or not this succeeds. */
bool daemon_open(struct daemon *daemon, const struct options *options, struct config *config,
                 struct access *access, struct error *error);

/* Serves until SIGTERM or SIGINT. */
void daemon_run(struct daemon *daemon);
void daemon_close(struct daemon *daemon);

static inline const struct server_limits *daemon_limits(const struct daemon *daemon)
{
    return &daemon->ledger.network->config->server.limits;
}

#endif
