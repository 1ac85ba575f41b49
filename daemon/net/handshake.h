/*
 * TLS connections that are not yet clients. Their cryptography runs on a thread, and they have a
 * limit of their own, so peers without a certificate take neither the loop's time nor the clients'
 * places.
 */
#ifndef DAEMON_NET_HANDSHAKE_H
#define DAEMON_NET_HANDSHAKE_H

#include "daemon/net/client.h"

struct handshakes {
    struct clients *clients;
    struct worker *worker;
    TAILQ_HEAD(, handshake) all; /* oldest first */
    size_t count;
};

/* Call handshakes_close() whether or not this succeeds. */
bool handshakes_open(struct handshakes *handshakes, struct clients *clients, struct error *error);
void handshakes_close(struct handshakes *handshakes);

/* Takes `fd` over, and makes a client of it if its certificate is good. */
void handshake_begin(struct handshakes *handshakes, int fd);

#endif
