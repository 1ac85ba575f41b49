/* Fitting the meters' windows on a thread, one at a time, and putting the fits in force. */
#ifndef DAEMON_REFIT_H
#define DAEMON_REFIT_H

#include "daemon/errand.h"
#include "daemon/ledger.h"

struct refitter {
    struct worker *worker;
    struct errand *job;
    size_t next_meter; /* so that each has its turn */
    uint64_t looked_at;
    uint64_t n_adopted, n_failed;
};

/* Adopts a finished fit, ends stale ones and begins the next. Not during a commit or a reload. */
void refitter_turn(struct refitter *refitter, struct ledger *ledger, bool standing_by);

/* After a reload, the fit under way is priced for a network that is gone. */
void refitter_abandon(struct refitter *refitter);

/* Prices, here and now, the fits that have arrived from the store and are not stale. */
void refit_restore(struct ledger *ledger);

#endif
