/* Filling the ledger from the store, and making it ready to serve from. */
#ifndef DAEMON_RESTORE_H
#define DAEMON_RESTORE_H

#include "daemon/ledger/ledger.h"
#include "daemon/store/commit.h"

/* At start-up. Gives the committer its store. */
bool restore_from_file(struct event_base *base, struct ledger *ledger, struct committer *committer,
                       const char *path, bool drop_orphans, struct error *error);

/* Once the ledger holds the `logged` bytes of the journal in `where`. */
void restore_finish(struct ledger *ledger, struct committer *committer, uint64_t logged,
                    const char *where);

#endif
