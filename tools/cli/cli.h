/*
 * The command line of a program with subcommands: PROGRAM [OPTION]... COMMAND [ARGUMENT]...
 * or of one without: PROGRAM [OPTION]... [ARGUMENT]...
 * A program describes itself in constant tables and hands them to cli_main(), which adds --json,
 * --help and --version.
 */
#ifndef TOOLS_CLI_CLI_H
#define TOOLS_CLI_CLI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum exit_status {
    EXIT_DONE = 0,
    EXIT_REFUSED = 1,
    EXIT_BAD_INPUT = 2, /* wrong use too */
    EXIT_UNABLE = 3,
};

#define CLI_UNLIMITED SIZE_MAX

/* A list of options ends with {0}. */
struct cli_option {
    const char *name;  /* without the dashes */
    const char *value; /* what the help calls its value; NULL if it takes none */
    const char *help;
    char letter;     /* the short form, or 0 */
    bool repeatable; /* otherwise a second value is an error */
};

struct cli_call;

/* A list of commands ends with {0}. */
struct cli_command {
    const char *name;
    const char *operands; /* for the help, such as "ID CLASS LINK..." */
    const char *summary;
    size_t least_operands;
    size_t most_operands;
    const struct cli_option *options;        /* or NULL */
    int (*run)(const struct cli_call *call); /* returns the exit status */
};

struct cli_program {
    const char *name;
    const char *summary;
    const struct cli_option *options; /* taken before or after any command; or NULL */
    const struct cli_command *commands;
    const struct cli_command *sole_command; /* in place of `commands`; it is never named */
    const char *epilogue;                   /* the last lines of the help, or NULL */
};

struct cli_setting {
    const struct cli_option *option;
    const char *value;
};

/* What was asked for. The strings belong to argv. */
struct cli_call {
    const struct cli_program *program;
    const struct cli_command *command;
    bool json;
    const char **operands;
    size_t n_operands;
    struct cli_setting *settings;
    size_t n_settings;
};

/* Parses, runs the command and returns the exit status: EXIT_UNABLE if its output was lost. */
int cli_main(const struct cli_program *program, int argc, char **argv);

/* The value of an option, "" for one that takes none, or NULL if it was not given. */
const char *cli_value(const struct cli_call *call, const char *name);

/* The values of a repeatable option, counted from 0, and NULL after the last. */
const char *cli_nth_value(const struct cli_call *call, const char *name, size_t n);

/*
 * Prints "PROGRAM: MESSAGE" on stderr, and under --json also {"status": ..., "error": MESSAGE} on
 * stdout. Returns `status`. Users' text in the message must have been through shown().
 */
int cli_fail(const struct cli_call *call, enum exit_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
