/* The sockets that clients come in by: opening them, accepting, and turning away at the limit. */
#ifndef DAEMON_LISTENER_H
#define DAEMON_LISTENER_H

#include "daemon/access.h"

struct daemon;
struct listeners;

/*
 * The Unix socket is the service manager's if it passed one, else `socket_path` or, if that is
 * NULL, the configuration's. Clients wait in the backlog until listeners_start().
 */
struct listeners *listeners_open(struct daemon *daemon, const char *socket_path,
                                 struct error *error);
void listeners_start(struct listeners *listeners);
void listeners_close(struct listeners *listeners);

/* Takes `stream` over, and makes a client of it if there is room. */
void listener_welcome(struct daemon *daemon, enum door door, struct stream stream);

/* Those that neither the daemon itself nor its clients take. */
size_t listener_spare_descriptors(const struct daemon *daemon);

#endif
