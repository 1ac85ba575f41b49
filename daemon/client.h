/*
 * A client's connection: its buffers and its turns.
 *
 * From the first request that depends on uncommitted changes, a client is held: the replies wait,
 * and the requests stay in its buffer. If the commit fails, those replies are thrown away and the
 * requests are served again from the restored ledger.
 */
#ifndef DAEMON_CLIENT_H
#define DAEMON_CLIENT_H

#include <sys/queue.h>

#include "daemon/access.h"
#include "daemon/errand.h"
#include "proto/wire.h"

struct daemon;

/* How far the request at the head has come, if it lasts several turns. */
struct progress {
    uint64_t slot;
    uint64_t released;
    uint64_t reload; /* the ticket that it waits for */
    bool on_errand;
};

struct client {
    struct daemon *daemon;
    LIST_ENTRY(client) all;
    TAILQ_ENTRY(client) active;
    bool is_active;

    struct stream stream;
    struct event *readable;
    struct event *writable;
    bool reading;
    bool ended;  /* nothing more will come from it */
    bool broken; /* it sent a frame after which the stream has no meaning */
    bool deaf;   /* nothing more will reach it */

    struct peer peer;

    struct wire_writer in;
    struct wire_writer out;
    size_t served; /* bytes of `in` that have their replies */
    size_t sent;   /* bytes of `out` that the socket has taken */
    bool waiting;  /* the request at the head waits for another thread */
    struct progress progress;
    struct errand *backup;
    struct errand *portrait;

    bool held;
    size_t held_in; /* where the held requests start, and their replies */
    size_t held_out;
};

struct clients {
    LIST_HEAD(, client) all;
    TAILQ_HEAD(, client) active; /* those with something to serve, to send or to wait for */
    size_t count;
};

/* Takes `stream` over. */
void client_new(struct daemon *daemon, enum door door, struct stream stream);
void client_hold(struct client *client);

void clients_init(struct clients *clients);
void clients_close(struct clients *clients);

/* Gives each active client one turn. */
void clients_serve(struct clients *clients);

/* The commit succeeded, or failed. */
void clients_release(struct clients *clients);
void clients_serve_again(struct clients *clients);

/* Sends what may be sent, and closes finished clients. True if any has requests ready to serve. */
bool clients_flush(struct clients *clients);

#endif
