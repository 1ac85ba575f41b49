/* The listening sockets: opening them, and accepting connections, which go on to be clients. */
#ifndef DAEMON_NET_LISTENER_H
#define DAEMON_NET_LISTENER_H

#include "daemon/net/client.h"

struct listeners;

/*
 * The Unix socket is the service manager's if it passed one, else `socket_path` or, if that is
 * NULL, the configuration's. Clients wait in the backlog until listeners_start().
 */
struct listeners *listeners_open(struct clients *clients, const char *socket_path,
                                 struct error *error);
void listeners_start(struct listeners *listeners);
void listeners_close(struct listeners *listeners);

#endif
