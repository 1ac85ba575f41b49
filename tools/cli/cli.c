#include "tools/cli/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "build-config.h"
#include "lib/base/error.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cli/json.h"
#include "tools/cli/table.h"

#define MAX_OPTIONS 64

/* What getopt_long() returns for an operand, and for the first option that has no letter. */
#define CODE_OPERAND 1
#define CODE_FIRST_LONG 256

static const struct cli_option standard_options[] = {
    {.name = "json", .help = "print JSON, in bit/s, bytes and seconds"},
    {.name = "help", .letter = 'h', .help = "describe the program or a command"},
    {.name = "version", .help = "print the version"},
    {0},
};

/* The options known so far, in the two forms that getopt_long() takes. */
struct grammar {
    const struct cli_option *options[MAX_OPTIONS];
    struct option longs[MAX_OPTIONS + 1];
    char letters[2 * MAX_OPTIONS + 3];
    size_t count;
};

static void learn_options(struct grammar *grammar, const struct cli_option *option)
{
    for (; option && option->name && grammar->count < MAX_OPTIONS; option++) {
        size_t i = grammar->count++;
        char *end = strchr(grammar->letters, '\0');

        grammar->options[i] = option;
        grammar->longs[i] = (struct option){
            .name = option->name,
            .has_arg = option->value ? required_argument : no_argument,
            .val = option->letter ? option->letter : CODE_FIRST_LONG + (int)i,
        };
        if (option->letter) {
            end[0] = option->letter;
            end[1] = option->value ? ':' : '\0';
        }
    }
}

static const struct cli_option *option_of(const struct grammar *grammar, int code)
{
    for (size_t i = 0; i < grammar->count; i++)
        if (grammar->longs[i].val == code)
            return grammar->options[i];
    return NULL;
}

/* The first operand names the command, whose options are known from then on. */
static bool take_operand(struct cli_call *call, struct grammar *grammar, const char *word,
                         struct error *error)
{
    if (call->command) {
        call->operands[call->n_operands++] = word;
        return true;
    }
    for (const struct cli_command *command = call->program->commands; command->name; command++) {
        if (strcmp(command->name, word) == 0) {
            call->command = command;
            learn_options(grammar, command->options);
            return true;
        }
    }
    return fail(error, "unknown command '%s'", shown(word).text);
}

static bool take_option(struct cli_call *call, const struct grammar *grammar, int code,
                        const char *word, struct error *error)
{
    bool misused = code == '?' || code == ':';
    const struct cli_option *option = option_of(grammar, misused ? optopt : code);

    if (!option)
        return fail(error, "unknown option '%s'%s", shown(word).text,
                    call->command ? "" : "; a command's own options go after it");
    if (misused && option->value)
        return fail(error, "--%s needs a value: --%s %s", option->name, option->name,
                    option->value);
    if (misused)
        return fail(error, "--%s takes no value", option->name);
    if (option->value && !option->repeatable && cli_value(call, option->name))
        return fail(error, "--%s is given twice", option->name);
    call->settings[call->n_settings++] = (struct cli_setting){option, option->value ? optarg : ""};
    return true;
}

static bool parse(struct cli_call *call, int argc, char **argv, struct error *error)
{
    /* "-" keeps the words in order, and ":" keeps getopt_long() from printing. */
    struct grammar grammar = {.letters = "-:"};
    size_t capacity = 0;

    learn_options(&grammar, standard_options);
    learn_options(&grammar, call->program->options);
    call->command = call->program->sole_command;
    if (call->command)
        learn_options(&grammar, call->command->options);
    optind = 0;
    for (;;) {
        const char *word = argv[optind ? optind : 1];
        int code = getopt_long(argc, argv, grammar.letters, grammar.longs, NULL);
        if (code == -1)
            break;
        call->settings = xgrow(call->settings, call->n_settings, &capacity, sizeof *call->settings);
        if (code == CODE_OPERAND ? !take_operand(call, &grammar, word, error)
                                 : !take_option(call, &grammar, code, word, error))
            return false;
    }
    for (int i = optind; i < argc; i++)
        if (!take_operand(call, &grammar, argv[i], error))
            return false;
    return true;
}

static bool check_operands(const struct cli_call *call, struct error *error)
{
    const struct cli_command *command = call->command;

    if (!command)
        return fail(error, "a command is needed");
    if (call->n_operands < command->least_operands)
        return fail(error, "%s needs %s", command->name, command->operands);
    if (call->n_operands > command->most_operands)
        return fail(error, "unexpected argument '%s'",
                    shown(call->operands[command->most_operands]).text);
    return true;
}

/* Parsing stops at the first mistake, which may come before --json. */
static bool mentions_json(int argc, char **argv)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
        if (strcmp(argv[i], "--json") == 0)
            return true;
    return false;
}

static const struct column two_columns[] = {{NULL, ALIGN_LEFT}, {NULL, ALIGN_LEFT}};

static const char *operands_of(const struct cli_command *command)
{
    return command->operands ? command->operands : "";
}

static void print_commands(const struct cli_command *command)
{
    struct table *table = table_begin(stdout, two_columns, COUNT_OF(two_columns));

    puts("\nCommands:");
    for (; command->name; command++) {
        table_cell(table, "  %s %s", command->name, operands_of(command));
        table_cell(table, "%s", command->summary);
    }
    table_end(table);
}

static void add_options(struct table *table, const struct cli_option *option)
{
    for (; option && option->name; option++) {
        char short_form[] = {'-', option->letter, ',', '\0'};

        table_cell(table, "  %3s --%s %s", option->letter ? short_form : "", option->name,
                   option->value ? option->value : "");
        table_cell(table, "%s%s", option->help, option->repeatable ? " (may be repeated)" : "");
    }
}

/* Describes `command`, or the whole program if it is NULL. */
static void print_help(const struct cli_program *program, const struct cli_command *command)
{
    if (program->sole_command) {
        printf("Usage: %s [OPTION]... %s\n%s\n", program->name, operands_of(command),
               program->summary);
    } else if (command) {
        printf("Usage: %s %s [OPTION]...%s%s\n%s\n", program->name, command->name,
               *operands_of(command) ? " " : "", operands_of(command), command->summary);
    } else {
        printf("Usage: %s [OPTION]... COMMAND [ARGUMENT]...\n%s\n", program->name,
               program->summary);
        print_commands(program->commands);
    }

    struct table *table = table_begin(stdout, two_columns, COUNT_OF(two_columns));
    puts("\nOptions:");
    add_options(table, command ? command->options : NULL);
    add_options(table, program->options);
    add_options(table, standard_options);
    table_end(table);

    if (!command)
        printf("\n'%s COMMAND --help' lists the options of a command.\n", program->name);
    if (program->epilogue)
        printf("%s%s\n", command ? "\n" : "", program->epilogue);
}

static int wrong_use(const struct cli_call *call, const struct error *error)
{
    bool named = call->command && !call->program->sole_command;

    cli_fail(call, EXIT_BAD_INPUT, "%s", error->text);
    fprintf(stderr, "Try '%s %s%s--help'.\n", call->program->name, named ? call->command->name : "",
            named ? " " : "");
    return EXIT_BAD_INPUT;
}

static int run(struct cli_call *call, int argc, char **argv)
{
    struct error error;

    if (!parse(call, argc, argv, &error)) {
        call->json = mentions_json(argc, argv);
        return wrong_use(call, &error);
    }
    call->json = cli_value(call, "json") != NULL;
    if (cli_value(call, "help")) {
        print_help(call->program, call->command);
        return EXIT_DONE;
    }
    if (cli_value(call, "version")) {
        printf("%s %s\n", call->program->name, PACKAGE_VERSION);
        return EXIT_DONE;
    }
    return check_operands(call, &error) ? call->command->run(call) : wrong_use(call, &error);
}

/* If stdout were closed, the next socket or file would take its number and get the output. */
static void occupy_standard_descriptors(void)
{
    int fd;

    do
        fd = open("/dev/null", O_RDONLY);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);
}

int cli_main(const struct cli_program *program, int argc, char **argv)
{
    struct cli_call call = {.program = program, .operands = xcalloc(argc, sizeof *call.operands)};

    occupy_standard_descriptors();
    int status = run(&call, argc, argv);
    free(call.operands);
    free(call.settings);

    errno = 0;
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    fprintf(stderr, "%s: cannot write the output%s%s\n", program->name, errno ? ": " : "",
            errno ? strerror(errno) : "");
    return status == EXIT_DONE ? EXIT_UNABLE : status;
}

const char *cli_nth_value(const struct cli_call *call, const char *name, size_t n)
{
    for (size_t i = 0; i < call->n_settings; i++)
        if (strcmp(call->settings[i].option->name, name) == 0 && n-- == 0)
            return call->settings[i].value;
    return NULL;
}

const char *cli_value(const struct cli_call *call, const char *name)
{
    return cli_nth_value(call, name, 0);
}

int cli_fail(const struct cli_call *call, enum exit_status status, const char *format, ...)
{
    static const char *const names[] = {"ok", "refused", "bad_input", "unable"};
    char message[4096];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    fprintf(stderr, "%s: %s\n", call->program->name, message);
    if (call->json) {
        struct json json = {.out = stdout};
        json_begin_object(&json, NULL);
        json_string(&json, "status", names[status]);
        json_string(&json, "error", message);
        json_end_object(&json);
    }
    return status;
}
