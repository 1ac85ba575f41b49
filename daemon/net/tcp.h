/* TCP sockets, for clients and for the metrics. */
#ifndef DAEMON_NET_TCP_H
#define DAEMON_NET_TCP_H

#include "lib/config/endpoint.h"

/* A listening socket that does not block, or −1. */
int tcp_listen(const struct endpoint *endpoint, struct error *error);

/* Sends replies at once, and notices within a minute or two that the peer's machine has gone. */
void tcp_tune(int fd);

struct peer_name {
    char text[80];
};

struct peer_name tcp_peer(int fd);

#endif
