/* The configuration as a file: encodings, pipes, YAML's own features, and the limits. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <uchar.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/config/config.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

#define CLASSES "classes:\n  a: {model: constant, rate: 64kbit/s}\n"
#define SPEC "capacity: 8Mbit/s, buffer: 500\u00b5s, overflow: 1e-6"
#define GOOD CLASSES "links:\n  l: {" SPEC "}\n"

static struct config *parse(const void *bytes, size_t length)
{
    struct error error;
    struct config *config = config_parse("f", bytes, length, &error);

    if (!config) {
        fail_msg("%s", error.text);
        abort();
    }
    return config;
}

static void assert_good(const void *bytes, size_t length)
{
    struct config *config = parse(bytes, length);

    assert_string_equal(config->links[0].name, "l");
    assert_true(config->links[0].spec.capacity == 8e6 && config->links[0].spec.buffer == 4000);
    config_free(config);
}

static void assert_refused(const void *bytes, size_t length, const char *start, const char *advice)
{
    struct error error = {""};

    if (config_parse("f", bytes, length, &error) || strstr(error.text, start) != error.text ||
        !strstr(error.text, advice))
        fail_msg("wanted %s...%s, got: %s", start, advice, error.text);
}

static void files_load_as_editors_save_them(void **state)
{
    static const char *const texts[] = {
        "\ufeff" GOOD,
        "# caf\xe9\n" GOOD,
        "%YAML 1.1\n---\n" GOOD "---\n",
        "classes:\r\n  a:\r\n    model: constant\r\n    rate: 64\u00a0kbit/s\r\nlinks:\r\n  l: "
        "{" SPEC "}",
        CLASSES "links:\n  !!str l: {" SPEC "}\n",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_good(texts[i], strlen(texts[i]));
}

static void wide_encodings_load_with_or_without_a_mark(void **state)
{
    static const char16_t wide[] = u"\ufeff" GOOD;
    static const char32_t wider[] = U"\ufeff" GOOD;
    char swapped[sizeof wide];

    (void)state;
    swab(wide, swapped, sizeof wide);
    for (size_t skip = 0; skip < 2; skip++) {
        assert_good(wide + skip, sizeof wide - 2 * (skip + 1));
        assert_good(swapped + 2 * skip, sizeof wide - 2 * (skip + 1));
        assert_good(wider + skip, sizeof wider - 4 * (skip + 1));
    }
    assert_refused(wide, sizeof wide - 3, "f:4:", "UTF-16");
}

static void own_keys_beat_merged_ones_and_earlier_merges_beat_later(void **state)
{
    static const char text[] = CLASSES "links:\n"
                                       "  l: &l {" SPEC "}\n"
                                       "  m: {overflow: 0.5, <<: [{capacity: 2Mbit/s}, *l]}\n";
    struct config *config = parse(text, strlen(text));
    const struct link_spec *spec = &config->links[1].spec;

    (void)state;
    assert_true(spec->capacity == 2e6 && spec->buffer == 1000 && spec->overflow == 0.5);
    config_free(config);
}

static void bad_yaml_is_placed_and_explained(void **state)
{
    static const char *const cases[][3] = {
        {"", "f:1:1: (file): ", "empty"},
        {"# nothing\n", "f:1:1: (file): ", "empty"},
        {"- a\n", "f:1:1: (file): ", "classes:"},
        {"classes:\n\ta: 1\n", "f:2:1: classes: ", "tabs"},
        {"classes:\n\u00a0\u00a0a: 1\n", "f:2:1: ", "no-break"},
        {"classes:\n  a: {model: sum\n", "f:3:1: classes.a: ", "from line 2"},
        {"classes:\n  a: 5\xb5s\n", "f:2:6: classes.a: ", "UTF-8"},
        {"classes:\n  \u00e9: \a\n", "f:2:6: (file): ", "U+0007"},
        {"classes:\n  a: \"x\\0y\"\n", "f:2:6: classes.a: ", "NUL"},
        {"classes:\n  [a]: 1\n", "f:2:3: classes: ", "key"},
        {"classes: !include x\n", "f:1:10: classes: ", "!include"},
        {"classes: *x\n", "f:1:10: classes: ", "&x"},
        {"classes: &x [*x]\n", "f:1:14: classes[1]: ", "cycle"},
        {"classes: {<<: 1}\n", "f:1:15: classes.<<: ", "*anchor"},
        {"classes: {<<: {}, <<: {}}\n", "f:1:19: classes.<<: ", "[*first, *second]"},
        {GOOD "  'l': 1\n", "f:5:3: links.l: ", "repeated key, first given on line 4"},
        {GOOD "---\n" GOOD, "f:5:1: (file): ", "second"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1], cases[i][2]);
}

/* Text too long to write out. */
struct draft {
    FILE *out;
    char *text;
    size_t length;
};

static int open_draft(void **state)
{
    struct draft *draft = *state = xcalloc(1, sizeof *draft);

    draft->out = open_memstream(&draft->text, &draft->length);
    return !draft->out;
}

static int close_draft(void **state)
{
    struct draft *draft = *state;

    fclose(draft->out);
    free(draft->text);
    free(draft);
    return 0;
}

static struct config *parse_draft(struct draft *draft)
{
    fflush(draft->out);
    return parse(draft->text, draft->length);
}

static void assert_draft_refused(struct draft *draft, const char *advice)
{
    fflush(draft->out);
    assert_refused(draft->text, draft->length, "f:", advice);
}

static void deep_nesting_is_refused(void **state)
{
    struct draft *draft = *state;

    for (int i = 0; i < 100000; i++)
        fputc('[', draft->out);
    assert_draft_refused(draft, "64 levels");
}

static void deep_aliases_are_refused(void **state)
{
    struct draft *draft = *state;

    fputs("k0: &a0 []\n", draft->out);
    for (int i = 1; i < 100; i++)
        fprintf(draft->out, "k%d: &a%d [*a%d]\n", i, i, i - 1);
    assert_draft_refused(draft, "64 levels");
}

static void doubling_aliases_are_refused(void **state)
{
    struct draft *draft = *state;

    fputs("k0: &a0 []\n", draft->out);
    for (int i = 1; i < 50; i++)
        fprintf(draft->out, "k%d: &a%d [*a%d, *a%d]\n", i, i, i - 1, i - 1);
    assert_draft_refused(draft, "aliases written out");
}

static void a_huge_map_is_refused(void **state)
{
    struct draft *draft = *state;

    for (int i = 0; i <= 200000; i++)
        fprintf(draft->out, "k%d:\n", i);
    assert_draft_refused(draft, "too many keys");
}

static void the_most_links_load_and_one_more_does_not(void **state)
{
    struct draft *draft = *state;

    fputs(CLASSES "links:\n  l0: &l0 {" SPEC "}\n", draft->out);
    for (int i = 1; i < CONFIG_MAX_LINKS; i++)
        fprintf(draft->out, "  l%d: &l%d {<<: *l%d, capacity: %dbit/s}\n", i, i, i - 1, i);
    struct config *config = parse_draft(draft);
    assert_true(config_find_link(config, "l12345")->spec.capacity == 12345);
    config_free(config);

    fputs("  more: *l0\n", draft->out);
    assert_draft_refused(draft, "limit of 30000");
}

static void the_largest_dense_chains_load(void **state)
{
    struct draft *draft = *state;

    fputs("links: {l: {" SPEC "}}\nclasses:\n  a: &a\n    model: markov\n    rates:\n", draft->out);
    for (int i = 0; i < PART_MAX_STATES; i++)
        fprintf(draft->out, "    - %dkbit/s\n", i);
    fputs("    transitions:\n", draft->out);
    for (int i = 0; i < PART_MAX_STATES; i++) {
        for (int j = 0; j < PART_MAX_STATES; j++)
            fprintf(draft->out, "%s%d", j ? ", " : "    - [", i != j);
        fputs("]\n", draft->out);
    }
    fputs("  b: *a\n", draft->out);

    struct config *config = parse_draft(draft);
    assert_float_equal(source_mean(&config->classes[1].source), 255500, 0.1);
    config_free(config);
}

static void pipes_are_read_and_endless_files_are_not(void **state)
{
    struct error error;
    char path[64], folder[] = "/tmp/cacd-test-XXXXXX";
    int ends[2];

    (void)state;
    assert_int_equal(pipe(ends), 0);
    assert_int_equal(write(ends[1], GOOD, strlen(GOOD)), strlen(GOOD));
    close(ends[1]);
    snprintf(path, sizeof path, "/dev/fd/%d", ends[0]);
    struct config *config = config_load(path, &error);
    assert_non_null(config);
    config_free(config);
    close(ends[0]);

    assert_null(config_load("/dev/zero", &error));
    assert_non_null(strstr(error.text, "64 MiB"));

    assert_non_null(mkdtemp(folder));
    snprintf(path, sizeof path, "%s/fifo", folder);
    assert_null(config_load(path, &error));
    assert_non_null(strstr(error.text, "No such file"));
    assert_int_equal(mkfifo(path, 0600), 0);
    assert_null(config_load(path, &error));
    assert_non_null(strstr(error.text, "empty"));
    unlink(path);
    rmdir(folder);
}

/* `make check` sets $srcdir. */
static size_t read_example(char *text, size_t size)
{
    const char *top = getenv("srcdir");
    char *path = xasprintf("%s/etc/cacd.yaml", top ? top : ".");
    FILE *file = fopen(path, "r");

    free(path);
    assert_non_null(file);
    size_t length = fread(text, 1, size, file);
    fclose(file);
    assert_in_range(length, 1, size - 1);
    return length;
}

static void the_example_loads_without_a_warning(void **state)
{
    char text[16384];
    struct config *config = parse(text, read_example(text, sizeof text));

    (void)state;
    assert_int_equal(config->n_warnings, 0);
    assert_true(config_find_class(config, "voice") && config_find_link(config, "uplink"));
    config_free(config);
}

/* Whatever a damaged file holds, it loads or is refused in one printable line with a place. */
static void damaged_files_get_an_answer(void **state)
{
    static const char noise[] = "\0\n\t \"'#&*,-.0:<>[]{}|e\x1b\xff";
    char example[16384], text[sizeof example];
    unsigned seed = 1;
    size_t length = read_example(example, sizeof example);

    (void)state;
    for (int round = 0; length && round < 2000; round++) {
        struct error error = {""};
        memcpy(text, example, length);
        for (int i = 0; i <= round % 3; i++)
            text[rand_r(&seed) % length] = noise[rand_r(&seed) % (sizeof noise - 1)];
        size_t kept = round % 10 ? length : rand_r(&seed) % length;
        struct config *config = config_parse("f", text, kept, &error);
        if (!config && (strncmp(error.text, "f:", 2) != 0 || strpbrk(error.text, "\n\t\x1b\xff")))
            fail_msg("round %d: %s", round, error.text);
        config_free(config);
    }
}

#define draft_test(test) cmocka_unit_test_setup_teardown(test, open_draft, close_draft)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(files_load_as_editors_save_them),
        cmocka_unit_test(wide_encodings_load_with_or_without_a_mark),
        cmocka_unit_test(own_keys_beat_merged_ones_and_earlier_merges_beat_later),
        cmocka_unit_test(bad_yaml_is_placed_and_explained),
        draft_test(deep_nesting_is_refused),
        draft_test(deep_aliases_are_refused),
        draft_test(doubling_aliases_are_refused),
        draft_test(a_huge_map_is_refused),
        draft_test(the_most_links_load_and_one_more_does_not),
        draft_test(the_largest_dense_chains_load),
        cmocka_unit_test(pipes_are_read_and_endless_files_are_not),
        cmocka_unit_test(the_example_loads_without_a_warning),
        cmocka_unit_test(damaged_files_get_an_answer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
