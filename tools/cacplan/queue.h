/*
 * What `cacplan queue` has found, and the ways to show it. queue.c finds it, queue_report.c prints
 * it as text or JSON, and queue_curve.c writes the tail as CSV or as a chart.
 */
#ifndef TOOLS_CACPLAN_QUEUE_H
#define TOOLS_CACPLAN_QUEUE_H

#include "lib/simulator/histogram.h"
#include "lib/simulator/simulation.h"
#include "lib/solve/periodic/ndd1.h"
#include "lib/solve/solvers.h"
#include "tools/cacplan/scenario.h"

/* More than there are solvers. */
#define QUEUE_MAX_ANSWERS 32

struct findings {
    const struct scenario *scenario;
    struct queue_problem problem; /* the scenario's loads that have connections */
    struct connections loads[SCENARIO_MAX_LOADS];
    const char *names[SCENARIO_MAX_LOADS];

    bool compared;    /* --method all */
    size_t n_answers; /* the first is the one to go by */
    struct queue_answer answers[QUEUE_MAX_ANSWERS];

    bool simulated;
    struct estimate estimate;
    struct histogram histogram;

    bool has_transient;
    struct transient transient;
};

void findings_print(const struct findings *findings);
void findings_json(const struct findings *findings);

/* The tail against the buffer size. The path "-" is the standard output. */
bool findings_csv(const struct findings *findings, const char *path, struct error *error);
bool findings_plot(const struct findings *findings, const char *path, struct error *error);

#endif
