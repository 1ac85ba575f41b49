/* cacplan's commands. Each returns the exit status. */
#ifndef TOOLS_CACPLAN_COMMANDS_H
#define TOOLS_CACPLAN_COMMANDS_H

#include "tools/cli/cli.h"

int run_capacity(const struct cli_call *call);
int run_fit(const struct cli_call *call);
int run_generate(const struct cli_call *call);
int run_size(const struct cli_call *call);
int run_path(const struct cli_call *call);
int run_queue(const struct cli_call *call);
int run_match(const struct cli_call *call);
int run_simulate(const struct cli_call *call);
int run_tc(const struct cli_call *call);

#endif
