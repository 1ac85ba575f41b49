/* Accepting clients, and turning them away at the limit. */
#ifndef DAEMON_LISTENER_H
#define DAEMON_LISTENER_H

struct daemon;
struct listener;

/* Borrows the listening socket `fd`. */
struct listener *listener_new(struct daemon *daemon, int fd);
void listener_free(struct listener *listener);

#endif
