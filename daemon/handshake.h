/*
 * TLS connections that are not yet clients. Their cryptography runs on a thread, and they have a
 * limit of their own, so strangers take neither the loop's time nor the clients' places.
 */
#ifndef DAEMON_HANDSHAKE_H
#define DAEMON_HANDSHAKE_H

#include <sys/queue.h>

#include "daemon/worker.h"

struct daemon;

struct handshakes {
    struct worker *worker;
    TAILQ_HEAD(, handshake) all; /* oldest first */
    size_t count;
};

/* Takes `fd` over, and makes a client of it if its certificate is good. */
void handshake_begin(struct daemon *daemon, int fd);

void handshakes_init(struct handshakes *handshakes);
void handshakes_close(struct handshakes *handshakes);

#endif
