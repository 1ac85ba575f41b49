/* Telling systemd how the daemon is. Without systemd these do nothing. */
#ifndef DAEMON_BASE_NOTIFY_H
#define DAEMON_BASE_NOTIFY_H

#include <event2/event.h>

void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);

/* Feeds the watchdog from the loop, so a stuck loop is noticed. NULL if there is no watchdog. */
struct event *notify_start_watchdog(struct event_base *base);

#endif
