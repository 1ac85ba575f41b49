/* cacplan: the daemon's answers without a daemon. */
#include "tools/cacplan/commands.h"

static const struct cli_option global_options[] = {
    {.name = "config", .letter = 'c', .value = "FILE", .help = "the classes and links"},
    {0},
};

static const struct cli_option capacity_options[] = {
    {.name = "with",
     .value = "CLASS=N",
     .help = "connections that the link already carries",
     .repeatable = true},
    {.name = "policy", .value = "NAME", .help = "instead of the link's own"},
    {0},
};

static const struct cli_command commands[] = {
    {"capacity", "LINK CLASS", "How many connections of a class fit on a link", 2, 2,
     capacity_options, run_capacity},
    {0},
};

static const struct cli_program program = {
    .name = "cacplan",
    .summary = "Plan links with the rules that cacd admits by.",
    .options = global_options,
    .commands = commands,
    .epilogue = "Exit status: 0 done, 2 bad input, 3 unable.",
};

int main(int argc, char **argv)
{
    return cli_main(&program, argc, argv);
}
