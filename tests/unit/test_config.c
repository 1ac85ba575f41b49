/* What the keys of a configuration mean, and what is said about each mistake. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/config/config.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

#define CBR "model: constant, rate: 64kbit/s"
#define SPEC "capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6"
#define POISSON CBR ", arrivals: poisson, packet: 1500B"
#define TWO_STATES "model: markov, rates: [0, 1Mbit/s], transitions: "
#define SLOTS "model: bernoulli, slot: 1ms, packet: 100B, "
#define BURSTY SLOTS "mean: 80kbit/s, burstiness: 4, "

/* The class's keys start at line 2, column 7, and the link's at line 4, column 7. */
#define FILE_OF(class, link) "classes:\n  a: {" class "}\nlinks:\n  l: {" link "}\n"
#define CLASS(keys) FILE_OF(keys, SPEC)
#define LINK(keys) FILE_OF(CBR, keys)
#define SERVER(keys) "server: {" keys "}\n" LINK(SPEC)

#define assert_close(value, expected) assert_true(fabs((value) / (expected)-1) < 1e-12)

static struct config *parse(const char *text)
{
    struct error error;
    struct config *config = config_parse("f", text, strlen(text), &error);

    if (!config) {
        fail_msg("%s", error.text);
        abort();
    }
    return config;
}

static void models_have_their_closed_form_means(void **state)
{
    static const struct {
        const char *text;
        double mean;
    } cases[] = {
        {CLASS(CBR), 64000},
        {CLASS("model: OnOff, peak: 1Mbit/s, on_time: 1s, off_time: 3s"), 250000},
        {CLASS("model: onoff, peak: 1Mbit/s, on_time: {mean: 1s, m2: 4, m3: 40}, "
               "off_time: {mean: 4s, m2: 1.5, m3: 3}"),
         200000},
        {CLASS("model: onoff, peak: 10Mbit/s, mean: 1Mbit/s, burst: 1kB"), 1e6},
        {CLASS("model: onoff, peak: 1Mbit/s, mean: 1000kbit/s, burst: 1kB"), 1e6},
        {CLASS(TWO_STATES "[[0, 1], [3, 0]]"), 250000},
        {CLASS(TWO_STATES "[[-0.3333, 0.333333], [0.999999, -1]]"), 250000},
        {CLASS(SLOTS "probabilities: [1, 0.5], transitions: [[0.7, 0.3], [0.1, 0.9]]"), 500000},
        {CLASS(SLOTS "probabilities: [0, 0, 0.75], transitions: [&r [.333, .333, .333], *r, *r]"),
         200000},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct config *config = parse(cases[i].text);
        assert_close(source_mean(&config->classes[0].source), cases[i].mean);
        config_free(config);
    }
}

static void mean_and_burst_give_the_two_times(void **state)
{
    struct config *config = parse(CLASS("model: onoff, peak: 8Mbit/s, mean: 2Mbit/s, burst: 1kB"));
    const struct part *part = &config->classes[0].source.parts[0];
    bool on_first = part->rates[0] > 0;

    (void)state;
    assert_close(1 / part->transitions[on_first ? 1 : 2], 0.001);
    assert_close(1 / part->transitions[on_first ? 2 : 1], 0.003);
    config_free(config);
}

/* Ng's (7), term by term: the chance of each number of slots from one arrival to the next. */
static void gap_moments(const struct part *part, double *mean, double *scv)
{
    double full = part->arrivals.packet / part->arrivals.slot, square = 0, at[2];

    for (size_t i = 0; i < 2; i++)
        at[i] = part->stationary[i] * part->rates[i] / part_mean(part);
    *mean = 0;
    for (int slots = 1; slots < 100000; slots++) {
        double moved = at[0] * part->transitions[1] - at[1] * part->transitions[2];
        for (size_t i = 0; i < 2; i++) {
            at[i] += i ? moved : -moved;
            double ending = at[i] * part->rates[i] / full;
            *mean += ending * slots;
            square += ending * slots * slots;
            at[i] -= ending;
        }
    }
    *scv = square / (*mean * *mean) - 1;
}

static void an_mmbp_has_the_figures_that_it_was_given(void **state)
{
    struct config *timed = parse(CLASS(BURSTY "busy_ratio: 0.25, busy_time: 20ms"));
    struct config *silent = parse(CLASS(BURSTY "gap_scv: 9"));
    struct config *murmuring = parse(CLASS(BURSTY "busy_ratio: 0.25, gap_scv: 4"));
    const struct part *part = &timed->classes[0].source.parts[0];
    double mean, scv;

    (void)state;
    assert_close(part->rates[0], 320e3);
    assert_close(part->rates[1], 1.25 * 80e3 - 0.25 * 320e3);
    assert_close(part->transitions[1], 1 / 20.0);
    assert_close(part->transitions[2], 0.25 / 20);
    gap_moments(&silent->classes[0].source.parts[0], &mean, &scv);
    assert_true(fabs(mean - 10) < 1e-9 && fabs(scv - 9) < 1e-9);
    gap_moments(&murmuring->classes[0].source.parts[0], &mean, &scv);
    assert_true(fabs(mean - 10) < 1e-9 && fabs(scv - 4) < 1e-9);
    config_free(timed);
    config_free(silent);
    config_free(murmuring);
}

static void a_mix_is_the_same_however_it_is_spelt(void **state)
{
    struct config *config =
        parse("classes:\n"
              "  a: &a {" CBR ", arrivals: poisson, packet: {100B: 0.5, 200B: 0, 300B: 0.5}}\n"
              "  b: {<<: *a, packet: [{size: 300B, share: 4}, {size: 100B, share: 1}, "
              "{size: 800bit, share: 3}]}\n"
              "  c: {<<: *a, packet: {150B: 1, 250B: 1}}\n"
              "links: {l: {capacity: 1Mbit/s, buffer: 299B, overflow: 0.1}}\n");

    (void)state;
    assert_true(source_equal(&config->classes[0].source, &config->classes[1].source));
    assert_false(source_equal(&config->classes[0].source, &config->classes[2].source));
    assert_int_equal(config->n_warnings, 2);
    assert_non_null(strstr(config->warnings[0], "a packet of 300 B"));
    config_free(config);
}

static void sums_flatten_and_hand_down_defaults(void **state)
{
    struct config *config =
        parse(CLASS("model: sum, arrivals: Poisson, packet: 100B, pade: [2, 1], parts: ["
                    "{model: sum, count: 3, packet: 50B, parts: [{" CBR ", count: 4}]},"
                    "{" CBR ", arrivals: periodic}, {" CBR ", arrivals: fluid, packet: 9B},"
                    "{model: bernoulli, slot: 1ms, probabilities: [0.5], transitions: [[1]]}]"));
    const struct part *parts = config->classes[0].source.parts;
    static const struct arrivals expected[] = {
        {.kind = ARRIVALS_POISSON, .packet = 400, .slot = 0, .pade = {2, 1}},
        {.kind = ARRIVALS_PERIODIC, .packet = 800, .slot = 0, .pade = {0, 0}},
        {.kind = ARRIVALS_FLUID, .packet = 0, .slot = 0, .pade = {0, 0}},
        {.kind = ARRIVALS_BERNOULLI, .packet = 800, .slot = 0.001, .pade = {0, 0}},
    };

    (void)state;
    assert_int_equal(config->classes[0].source.n_parts, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        const struct arrivals *got = &parts[i].arrivals;
        assert_int_equal(parts[i].count, i == 0 ? 12 : 1);
        assert_int_equal(got->kind, expected[i].kind);
        assert_true(got->packet == expected[i].packet && got->slot == expected[i].slot);
        assert_memory_equal(&got->pade, &expected[i].pade, sizeof got->pade);
    }
    config_free(config);
}

static void links_take_sizes_times_and_lists(void **state)
{
    struct config *config = parse("links:\n"
                                  "  z: {capacity: 10Mbit/s, buffer: 70ms, overflow: 0.001}\n"
                                  "  y: {capacity: 1kbit/s, buffer: 1KiB, overflow: 1e-300,\n"
                                  "      policy: Additive, classes: [b]}\n"
                                  "  x: {capacity: 1kbit/s, buffer: 0, overflow: 0.5}\n"
                                  "classes: {null: {" CBR "}, b: {" CBR "}}\n");

    (void)state;
    assert_true(config->links[0].spec.buffer == 700000 && config->links[0].spec.overflow == 0.001);
    assert_true(config->links[1].spec.buffer == 8192 && config->links[2].spec.buffer == 0);
    assert_int_equal(config->links[0].n_classes, 2);
    assert_int_equal(config->links[1].n_classes, 1);
    assert_int_equal(config->links[1].classes[0], 1);
    assert_ptr_equal(config_find_link(config, "x"), &config->links[2]);
    assert_ptr_equal(config_find_class(config, "null"), &config->classes[0]);
    assert_null(config_find_class(config, "x"));
    config_free(config);
}

static void server_keys_are_optional(void **state)
{
    struct config *bare = parse("server:\n" LINK(SPEC));
    struct config *full =
        parse(SERVER("socket: /s, socket_mode: 0640, socket_group: 12, state: None"));

    (void)state;
    assert_string_equal(bare->server.socket, CONFIG_DEFAULT_SOCKET);
    assert_int_equal(bare->server.socket_mode, 0660);
    assert_null(bare->server.socket_group);
    assert_string_equal(bare->server.state, CONFIG_DEFAULT_STATE);
    assert_string_equal(full->server.socket, "/s");
    assert_int_equal(full->server.socket_mode, 0640);
    assert_string_equal(full->server.socket_group, "12");
    assert_string_equal(full->server.state, "none");
    config_free(bare);
    config_free(full);
}

static const struct {
    const char *text, *start, *advice;
} mistakes[] = {
    {"classes:\n  a: {" CBR "}\n", "f:1:1: links: ", "missing"},
    {"classes:\n  a: {" CBR "}\nlinks:\n", "f:3:1: links: ", "at least one"},
    {"classes: {}\nlinks: {}\n", "f:1:1: classes: ", "at least one"},
    {"clases: {}\n", "f:1:1: clases: ", "did you mean 'classes'"},
    {"classes:\n  '': {" CBR "}\n", "f:2:3: classes.", "1 to 255"},
    {"classes:\n  \"\\e[2J\": 1\n", "f:2:12: classes.\\x1b[2J: ", "write a model"},
    {CLASS("model: on_off"), "f:2:14: classes.a.model: ", "did you mean 'onoff'"},
    {CLASS("modle: onoff"), "f:2:7: classes.a.modle: ", "did you mean 'model'"},
    {CLASS("rate: 1kbit/s"), "f:2:3: classes.a.model: ", "constant, onoff, markov"},
    {CLASS("model: constant, rate: 64000"), "f:2:30: classes.a.rate: ", "no unit"},
    {CLASS("model: constant, rate: 1001Tbit/s"), "f:2:30: classes.a.rate: ", "1000 Tbit/s"},
    {CLASS("model: constant, rate: [1]"), "f:2:24: classes.a.rate: ", "a rate such as"},
    {CLASS("model: constant, rate: 0"), "f:2:3: classes.a: ", "mean rate is 0"},
    {CLASS(CBR ", count: 2"), "f:2:40: classes.a.count: ", "unknown key"},
    {CLASS(CBR ", arrivals: periodic"), "f:2:3: classes.a.packet: ", "missing"},
    {CLASS(CBR ", packet: 0"), "f:2:48: classes.a.packet: ", "out of range"},
    {CLASS(CBR ", pade: [2, 1]"), "f:2:40: classes.a.pade: ", "arrivals: poisson"},
    {CLASS(POISSON ", pade: [0, 0]"), "f:2:74: classes.a.pade: ", "leave pade out"},
    {CLASS(POISSON ", pade: [1, 9]"), "f:2:84: classes.a.pade[2]: ", "0 to 8"},
    {CLASS("model: onoff, peak: 1kbit/s"), "f:2:3: classes.a: ", "on_time and off_time"},
    {CLASS("model: onoff, peak: 1kbit/s, on_time: 1s, burst: 1B"),
     "f:2:56: classes.a.burst: ", "either"},
    {CLASS("model: onoff, peak: 1kbit/s, mean: 2kbit/s, burst: 1B"),
     "f:2:42: classes.a.mean: ", "at most 1 kbit/s"},
    {CLASS("model: onoff, peak: 1kbit/s, on_time: {mean: 1s, m2: 3, m3: 4}"),
     "f:2:36: classes.a.on_time: ", "m3"},
    {CLASS(TWO_STATES "[[0, 1], [0, 0]]"), "f:2:43: classes.a.transitions: ", "reducible"},
    {CLASS(TWO_STATES "[[0, 1]]"), "f:2:43: classes.a.transitions: ", "one row for each"},
    {CLASS(TWO_STATES "[[0, 1], [1]]"), "f:2:65: classes.a.transitions[2]: ", "2 states"},
    {CLASS(TWO_STATES "[[0, -1], [1, 0]]"), "f:2:61: classes.a.transitions[1][2]: ", "negative"},
    {CLASS(TWO_STATES "[[-2, 1], [1, 0]]"), "f:2:58: classes.a.transitions[1][1]: ", "diagonal"},
    {CLASS(SLOTS "probabilities: [1.5]"), "f:2:66: classes.a.probabilities[1]: ", "to 1"},
    {CLASS(SLOTS "probabilities: [1], transitions: [[0.99]]"),
     "f:2:84: classes.a.transitions[1]: ", "adds up to 0.99"},
    {CLASS(CBR ", arrivals: periodic, packet: {1B: 1, 2B: 1}"),
     "f:2:60: classes.a.packet: ", "only Poisson"},
    {CLASS(CBR ", packet: {64: 1}"), "f:2:49: classes.a.packet.64: ", "no unit"},
    {CLASS(CBR ", packet: {64B: -1}"), "f:2:54: classes.a.packet.64B: ", "negative"},
    {CLASS(CBR ", packet: [{size: 64B}]"), "f:2:49: classes.a.packet[1].share: ", "missing"},
    {CLASS(CBR ", packet: [64B]"), "f:2:49: classes.a.packet[1]: ", "share: 0.6"},
    {CLASS(CBR ", packet: []"), "f:2:40: classes.a.packet: ", "share above 0"},
    {CLASS(SLOTS "batch: 1.5"), "f:2:57: classes.a.batch: ", "whole"},
    {CLASS(SLOTS "peak: 1kbit/s, probabilities: [1]"), "f:2:56: classes.a.peak: ", "either"},
    {CLASS(SLOTS "mean: 1Mbit/s, burstiness: 2"), "f:2:56: classes.a.mean: ", "800 kbit/s"},
    {CLASS(SLOTS "mean: 80kbit/s, burstiness: 11"), "f:2:78: classes.a.burstiness: ", "most 10,"},
    {CLASS(BURSTY "busy_ratio: 0.4"), "f:2:93: classes.a.busy_ratio: ", "most 0.3333,"},
    {CLASS(BURSTY "busy_time: 0.5ms"), "f:2:92: classes.a.busy_time: ", "at least 1"},
    {CLASS(BURSTY "gap_scv: 0.1"), "f:2:90: classes.a.gap_scv: ", "write from 0.75 "},
    {FILE_OF(CBR ", arrivals: poisson, pade: [2, 1], packet: {64B: 99, 1500B: 1}",
             "capacity: 1Mbit/s, buffer: 6900B, overflow: 1e-6"),
     "f:2:59: classes.a.pade: ", "pole on link 'l'"},
    {CLASS("model: sum, parts: []"), "f:2:19: classes.a.parts: ", "at least one"},
    {CLASS("model: sum, parts: [{model: sum, count: 65536, parts: [{count: 65536}]}]"),
     "f:2:70: classes.a.parts[1].parts[1].count: ", "4294967296"},
    {CLASS("model: sum, parts: [{model: constant, rate: 1Tbit/s, count: 1001}]"),
     "f:2:3: classes.a: ", "1000 Tbit/s"},
    {LINK("capacity: 0"), "f:4:17: links.l.capacity: ", "out of range"},
    {LINK("capactiy: 1kbit/s"), "f:4:7: links.l.capactiy: ", "did you mean 'capacity'"},
    {LINK("capacity: 1kbit/s, buffer: 5m"), "f:4:34: links.l.buffer: ", "ms"},
    {LINK("capacity: 1kbit/s, buffer: 0"), "f:4:3: links.l.overflow: ", "missing"},
    {LINK("capacity: 1kbit/s, buffer: 0, overflow: 1"), "f:4:47: links.l.overflow: ", "below 1"},
    {LINK("capacity: 1kbit/s, buffer: 0, overflow: 0"), "f:4:47: links.l.overflow: ", "1e-300"},
    {LINK(SPEC ", policy: best"), "f:4:65: links.l.policy: ", "additive"},
    {LINK(SPEC ", classes: [A]"), "f:4:67: links.l.classes[1]: ", "did you mean 'a'"},
    {LINK(SPEC ", classes: [a, a]"), "f:4:70: links.l.classes[2]: ", "twice"},
    {LINK(SPEC ", classes: []"), "f:4:57: links.l.classes: ", "empty"},
    {SERVER("socket_mode: 0668"), "f:1:23: server.socket_mode: ", "octal"},
    {SERVER("state: ~"), "f:1:17: server.state: ", "none"},
    /* θ × packet = ln(1e6) × 1500 / 6900 = 3.003, and the pole of [2, 1] is at 3. */
    {FILE_OF(POISSON ", pade: [2, 1]", "capacity: 1Mbit/s, buffer: 6900B, overflow: 1e-6"),
     "f:2:74: classes.a.pade: ", "pole on link 'l'"},
    {FILE_OF(POISSON ", pade: [1, 0]", "capacity: 1Mbit/s, buffer: 0, overflow: 1e-6"),
     "f:2:74: classes.a.pade: ", "link 'l'"},
};

static void mistakes_are_placed_and_explained(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        struct error error = {""};
        if (config_parse("f", mistakes[i].text, strlen(mistakes[i].text), &error) ||
            strstr(error.text, mistakes[i].start) != error.text ||
            !strstr(error.text, mistakes[i].advice))
            fail_msg("%sgave: %s", mistakes[i].text, error.text);
    }
}

static void a_pole_matters_only_on_links_that_carry_the_class(void **state)
{
    (void)state;
    config_free(parse("classes: {a: {" POISSON ", pade: [2, 1]}, b: {" CBR "}}\n"
                      "links:\n"
                      "  l: {capacity: 1Mbit/s, buffer: 6910B, overflow: 1e-6}\n"
                      "  m: {capacity: 1Mbit/s, buffer: 100B, overflow: 1e-6, classes: [b]}\n"));
}

static void each_warning_comes_once_for_a_class(void **state)
{
    struct config *config = parse("classes:\n"
                                  "  a: {model: sum, parts: [&p {" POISSON ", pade: [1, 0]}, *p]}\n"
                                  "links:\n"
                                  "  l: {capacity: 1Mbit/s, buffer: 1400B, overflow: 0.1}\n"
                                  "  m: {capacity: 1Mbit/s, buffer: 1300B, overflow: 0.1}\n");

    (void)state;
    assert_int_equal(config->n_warnings, 2);
    assert_non_null(strstr(config->warnings[0], "f:2:98: classes.a.parts[1].pade: "));
    assert_non_null(strstr(config->warnings[1], "link 'm'"));
    config_free(config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(models_have_their_closed_form_means),
        cmocka_unit_test(mean_and_burst_give_the_two_times),
        cmocka_unit_test(an_mmbp_has_the_figures_that_it_was_given),
        cmocka_unit_test(a_mix_is_the_same_however_it_is_spelt),
        cmocka_unit_test(sums_flatten_and_hand_down_defaults),
        cmocka_unit_test(links_take_sizes_times_and_lists),
        cmocka_unit_test(server_keys_are_optional),
        cmocka_unit_test(mistakes_are_placed_and_explained),
        cmocka_unit_test(a_pole_matters_only_on_links_that_carry_the_class),
        cmocka_unit_test(each_warning_comes_once_for_a_class),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
