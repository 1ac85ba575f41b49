/* Filling the ledger from the store, and making it ready to serve from. */
#ifndef DAEMON_RESTORE_H
#define DAEMON_RESTORE_H

#include "daemon/daemon.h"
#include "daemon/journal.h"

/* At start-up. */
bool restore(struct daemon *daemon, const struct options *options, struct error *error);

/* Logs the stored reservations that have no place, and fails unless they may be dropped. */
bool restore_check_orphans(const struct roster *orphans, bool drop, struct error *error);

/* For a daemon that has stood by. The next commit drops the orphans. */
void restore_take_over(struct daemon *daemon, const struct roster *orphans, uint64_t logged);

#endif
