/* What other commands share with `cacplan simulate`. */
#ifndef TOOLS_CACPLAN_SIMULATE_H
#define TOOLS_CACPLAN_SIMULATE_H

#include "lib/simulator/simulation.h"
#include "tools/cli/cli.h"

/* Reads --seed, --time, --events, --precision and --threads, as far as the command has them. */
bool read_simulation(const struct cli_call *call, struct simulation *simulation,
                     struct error *error);

#endif
