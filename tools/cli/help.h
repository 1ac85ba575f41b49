/* The text of --help, made from a program's tables. */
#ifndef TOOLS_CLI_HELP_H
#define TOOLS_CLI_HELP_H

#include "tools/cli/cli.h"

/* Describes `command`, or the whole program if it is NULL. */
void print_help(const struct cli_program *program, const struct cli_command *command,
                const struct cli_option *standard_options);

#endif
