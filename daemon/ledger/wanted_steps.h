/*
 * Steps that some mix holds and that have no tariff yet (lib/admit/steps.h). Pricing one takes
 * milliseconds, so the loop lists them in a job for a worker. The worker puts them into their
 * classes' tariffs, where every link of that size finds them.
 */
#ifndef DAEMON_LEDGER_WANTED_STEPS_H
#define DAEMON_LEDGER_WANTED_STEPS_H

#include "daemon/base/worker.h"
#include "lib/admit/mix.h"

/* A job prices this many at most. Whoever wants more asks again. */
#define MOST_WANTED_STEPS 32

struct wanted_steps {
    struct job job;
    size_t n;
    struct {
        struct tariff *tariff;
        struct size step;
    } at[MOST_WANTED_STEPS];
    size_t bytes;  /* that they will take */
    double effort; /* roughly the seconds */
};

/* Adds the mix's unpriced steps to *wanted, which is made if it is NULL. */
void want_steps(struct wanted_steps **wanted, const struct mix *mix);

/* For a job that is not started. Takes NULL. */
void wanted_steps_free(void *wanted);

#endif
