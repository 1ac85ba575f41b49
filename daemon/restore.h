/* Start-up: filling the ledger from the store. */
#ifndef DAEMON_RESTORE_H
#define DAEMON_RESTORE_H

#include "daemon/daemon.h"

/* Fails, after logging them, if stored reservations have no place and may not be dropped. */
bool restore(struct daemon *daemon, const struct options *options, struct error *error);

#endif
