/*
 * Refitting classes to their measurements. A worker fits a copy of one window at a time and prices
 * the result, and the loop then swaps that tariff into the link's mix. When samples stop, the
 * declared model comes back.
 */
#ifndef DAEMON_RECONFIG_REFIT_H
#define DAEMON_RECONFIG_REFIT_H

#include "daemon/base/counters.h"
#include "daemon/base/worker.h"
#include "daemon/ledger/ledger.h"

struct refitter {
    struct counters *counters;
    struct worker *worker;
    struct job *job;
    size_t next_due,
        next_stale; /* where the two scans go on, so that each measurement has its turn */
    uint64_t polled_at;
};

/* Adopts a finished fit, ends stale ones and begins the next. Not during a commit. */
void refitter_turn(struct refitter *refitter, struct ledger *ledger, bool standing_by);

/* After a reload, the fit under way is priced for a network that is gone. */
void refitter_abandon(struct refitter *refitter);

/*
 * Prices, here and now, the fits that have come from the store and are not stale. Those that are
 * left at the time `until` are for refitter_turn().
 */
void refit_restore(struct ledger *ledger, uint64_t until);

#endif
