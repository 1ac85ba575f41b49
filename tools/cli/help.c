#include "tools/cli/help.h"

#include <stdio.h>

#include "lib/base/memory.h"
#include "tools/cli/table.h"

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

void print_help(const struct cli_program *program, const struct cli_command *command,
                const struct cli_option *standard_options)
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
