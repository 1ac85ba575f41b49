/* What every command that simulates needs: the options of a run, and words for its estimates. */
#ifndef TOOLS_CACPLAN_ESTIMATE_H
#define TOOLS_CACPLAN_ESTIMATE_H

#include "lib/simulator/simulation.h"
#include "tools/cli/cli.h"
#include "tools/cli/json.h"

/* Reads --seed, --time, --events, --precision and --threads, as far as the command has them. */
bool read_simulation(const struct cli_call *call, struct simulation *simulation,
                     struct error *error);

/* A line on stderr while it runs, if that is a terminal. */
void offer_progress(struct simulation *simulation);
void erase_progress(const struct simulation *simulation);

enum verdict {
    VERDICT_WITHIN,
    VERDICT_ABOVE,
    VERDICT_TOO_RARE,
    VERDICT_UNDECIDED,
};

extern const char *const verdict_names[];

enum verdict judge(const struct estimate *estimate, double target);

/* Fields of an open object: the figures alone, and the figures with the verdict. */
void estimate_figures_json(struct json *json, const struct estimate *estimate);
void estimate_json(struct json *json, const struct estimate *estimate, double target);

/* The work done, and what ended it. */
void effort_json(struct json *json, const struct simulation *simulation,
                 const struct estimate *estimate);
void print_effort(const struct simulation *simulation, const struct estimate *estimate);

#endif
