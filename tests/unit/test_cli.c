/* Option parsing, tables and JSON. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "tools/cli/cli.h"
#include "tools/cli/json.h"
#include "tools/cli/table.h"

static char heard[256];

static int listen_to(const struct cli_call *call)
{
    FILE *out = fmemopen(heard, sizeof heard, "w");
    const char *value = cli_value(call, "config");

    fprintf(out, "json=%d config=%s", call->json, value ? value : "none");
    for (size_t i = 0; (value = cli_nth_value(call, "with", i)) != NULL; i++)
        fprintf(out, " with=%s", value);
    for (size_t i = 0; i < call->n_operands; i++)
        fprintf(out, " <%s>", call->operands[i]);
    fclose(out);
    return EXIT_REFUSED;
}

static const struct cli_program program = {
    .name = "test",
    .options = (const struct cli_option[]){{"config", "FILE", "", 'c', false}, {0}},
    .commands =
        (const struct cli_command[]){
            {"go", "A [B]", "", 1, 2, (const struct cli_option[]){{"with", "X", "", 0, true}, {0}},
             listen_to},
            {0},
        },
};

static int run_line(const char *line)
{
    char words[256];
    char *argv[32];
    int argc = 0;

    snprintf(words, sizeof words, "test %s", line);
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    argv[argc] = NULL;
    heard[0] = '\0';
    return cli_main(&program, argc, argv);
}

static void options_go_before_or_after_the_command(void **state)
{
    static const char *const cases[][2] = {
        {"go a", "json=0 config=none <a>"},
        {"--json -c f go a", "json=1 config=f <a>"},
        {"go a --config=f b --json", "json=1 config=f <a> <b>"},
        {"-cgo go --with x=1 a --with=y=2", "json=0 config=go with=x=1 with=y=2 <a>"},
        {"go -- --json -c", "json=0 config=none <--json> <-c>"},
        {"-- go -", "json=0 config=none <->"},
        {"go a --with --json", "json=0 config=none with=--json <a>"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_int_equal(run_line(cases[i][0]), EXIT_REFUSED);
        assert_string_equal(heard, cases[i][1]);
    }
}

static void wrong_use_runs_nothing(void **state)
{
    static const char *const lines[] = {
        "",
        "stop a",
        "go",
        "go a b c",
        "go a --nope",
        "go a -x",
        "go a -c",
        "go a --json=1",
        "--with x go a",
        "-c f go a -c g",
    };

    (void)state;
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++) {
        assert_int_equal(run_line(lines[i]), EXIT_BAD_INPUT);
        assert_string_equal(heard, "");
    }
}

struct capture {
    FILE *out;
    char *text;
    size_t length;
};

static FILE *begin_capture(struct capture *capture)
{
    return capture->out = open_memstream(&capture->text, &capture->length);
}

static void expect_capture(struct capture *capture, const char *expected)
{
    fclose(capture->out);
    assert_string_equal(capture->text, expected);
    free(capture->text);
}

static const struct column columns[] = {{"A", ALIGN_LEFT}, {"N", ALIGN_RIGHT}, {"Z", ALIGN_LEFT}};

static void tables_align_by_display_width(void **state)
{
    static const char *const cells[] = {"東京", "1", "x", "e\u0301", "100", "", "\033[", "", "y"};
    struct capture capture;
    struct table *table = table_begin(begin_capture(&capture), columns, 3);

    (void)state;
    for (size_t i = 0; i < sizeof cells / sizeof *cells; i++)
        table_cell(table, "%s", cells[i]);
    table_append(table, "\0", 1);
    table_end(table);
    expect_capture(&capture, "A        N  Z\n"
                             "東京     1  x\n"
                             "e\u0301      100\n"
                             "\\x1b[       y\\x00\n");
}

static void a_long_table_is_printed_as_it_grows(void **state)
{
    const size_t rows = 100000;
    const size_t line = strlen("123456  123456  123456\n");
    struct capture capture;
    struct table *table = table_begin(begin_capture(&capture), columns, 3);

    (void)state;
    for (size_t i = 0; i < 3 * rows; i++)
        table_cell(table, "%06zu", i);
    assert_true((size_t)ftell(capture.out) > rows * line / 2);
    table_end(table);
    fclose(capture.out);
    assert_int_equal(capture.length, rows * line + strlen("A            N  Z\n"));
    assert_string_equal(capture.text + capture.length - line, "299997  299998  299999\n");
    free(capture.text);
}

static void json_nests_and_escapes(void **state)
{
    struct capture capture;
    struct json json = {.out = begin_capture(&capture)};

    (void)state;
    json_begin_object(&json, NULL);
    json_begin_array(&json, "none");
    json_end_array(&json);
    json_begin_array(&json, "a\"");
    json_bytes(&json, NULL, "\\\n\0\x7f\xff\xc3é\u2028", 11);
    json_count(&json, NULL, UINT64_MAX);
    json_end_array(&json);
    json_bool(&json, "b", true);
    json_end_object(&json);
    expect_capture(&capture, "{\"none\": [], \"a\\\"\": [\"\\\\\\n\\u0000\\u007f\\\\xff\\\\xc3é"
                             "\\u2028\", 18446744073709551615], \"b\": true}\n");
}

/* The digits are those of Python's repr(). */
static void json_numbers_are_short_and_exact(void **state)
{
    const double values[] = {0, 0.1, 0.1 + 0.2, 1.0 / 3, 4e11, -1e-6, 5e-324, INFINITY, NAN};
    struct capture capture;
    struct json json = {.out = begin_capture(&capture)};

    (void)state;
    json_begin_array(&json, NULL);
    for (size_t i = 0; i < sizeof values / sizeof *values; i++)
        json_number(&json, NULL, values[i]);
    json_end_array(&json);
    expect_capture(&capture, "[0, 0.1, 0.30000000000000004, 0.3333333333333333, 400000000000, "
                             "-1e-06, 5e-324, null, null]\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(options_go_before_or_after_the_command),
        cmocka_unit_test(wrong_use_runs_nothing),
        cmocka_unit_test(tables_align_by_display_width),
        cmocka_unit_test(a_long_table_is_printed_as_it_grows),
        cmocka_unit_test(json_nests_and_escapes),
        cmocka_unit_test(json_numbers_are_short_and_exact),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
