/* The clients, on one thread. Each sends a new request as soon as an old one is answered. */
#ifndef TOOLS_CACBENCH_ENGINE_H
#define TOOLS_CACBENCH_ENGINE_H

#include <signal.h>

#include "lib/base/text.h"
#include "tools/cacbench/dialect.h"
#include "tools/cacbench/histogram.h"

enum phase {
    PHASE_GREET, /* one PING each, so that the server has taken every client */
    PHASE_FILL,  /* load->hold admissions, accepted or not */
    PHASE_CHURN, /* for load->time_ms */
    PHASE_PING,  /* likewise */
    PHASE_CLEAN, /* one release of everything that is held */
};

/* What one phase saw. It starts as all zeros. */
struct tally {
    uint64_t outcomes[N_OUTCOMES];
    struct shown first_error;
    double seconds;
    double cpu_seconds; /* our own */
    struct histogram latency;
};

struct engine;

/* Connects, or returns NULL. Once *stop is set, every phase but PHASE_CLEAN ends early. */
struct engine *engine_new(const struct load *load, const volatile sig_atomic_t *stop,
                          struct error *error);
void engine_free(struct engine *engine);

/* Returns when every request has its reply. After a failure the engine cannot run again. */
bool engine_run(struct engine *engine, enum phase phase, struct tally *tally, struct error *error);

/* How many reservations were accepted, or may have been, and are not known to have ended. */
uint64_t engine_held(const struct engine *engine);

static inline uint64_t tally_errors(const struct tally *tally)
{
    return tally->outcomes[OUTCOME_ERROR] + tally->outcomes[OUTCOME_UNKNOWN] +
           tally->outcomes[OUTCOME_BAD_INPUT];
}

#endif
