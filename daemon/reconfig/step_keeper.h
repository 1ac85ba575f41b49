/*
 * Looking after the tariffs of steps, a few links at a time. It prices the steps that links hold
 * and no request has had priced, as on a standby or after a release. It also frees those that
 * nobody has used for a while, and does so far sooner when memory runs short.
 */
#ifndef DAEMON_RECONFIG_STEP_KEEPER_H
#define DAEMON_RECONFIG_STEP_KEEPER_H

#include "daemon/ledger/ledger.h"
#include "daemon/ledger/wanted_steps.h"

/* All zeros, but for the worker. */
struct step_keeper {
    struct worker *worker;
    struct job *job;
    size_t next_link;
    uint64_t scanned_at;
    unsigned round;      /* of trimming */
    bool trims;          /* in this pass over the links */
    uint64_t trimmed_at; /* when the last such pass began */
};

void step_keeper_turn(struct step_keeper *keeper, const struct ledger *ledger);

#endif
