/* The side of cacplan simulate that takes a measured file in place of classes. */
#ifndef TOOLS_CACPLAN_REPLAY_H
#define TOOLS_CACPLAN_REPLAY_H

#include "lib/simulator/simulation.h"
#include "lib/trace/trace.h"
#include "tools/cacplan/scenario.h"

struct recording {
    char *path; /* NULL if no replay was asked for */
    uint64_t copies;
    struct trace trace;
};

/* Reads the file of --replay, or of an operand TRACE=N. Call recording_clear() even on failure. */
bool recording_open(struct recording *recording, const struct cli_call *call,
                    const struct scenario *scenario, struct error *error);
void recording_clear(struct recording *recording);

/* Fails if there is an option of a replay. `subject` is what cannot have one. */
bool check_no_replay(const struct cli_call *call, const char *subject, struct error *error);

/* Each adds to the first lines, or fields, of the answer if there is a replay. */
void recording_print(const struct recording *recording);
void recording_json(const struct recording *recording, struct json *json);

#endif
