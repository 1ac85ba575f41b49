/* The papers' fitting methods, against the sources that made their input. */
#include <stdio.h>

#include "lib/fit/idc.h"
#include "lib/model/bandwidth.h"
#include "tests/unit/mmpp.h"

#include "tests/unit/numbers.h"

/* Shah-Heydari's Table 3.6. */
static const struct mmpp singles[] = {
    {1, {6651.7, 5359.6}, {1.7333, 1.0783}},
    {1, {4233.4, 2239.9}, {3.1522, 1.9425}},
    {1, {4574.6, 2785.8}, {2.4041, 0.3271}},
    {1, {3271.6, 2728.4}, {0.6514, 0.6514}},
};

static struct fit fit_series(fit_method *method, struct series series, double packet)
{
    struct fit fit = {0};
    struct error error;

    struct scales *scales = scales_measure(&series);
    if (!method(&(struct fit_input){&series, scales, NULL, packet}, &fit, &error))
        fail_msg("%s", error.text);
    free(scales);
    free(series.bits);
    return fit;
}

static void assert_chain(const struct part *part, const struct mmpp *mmpp, double rates,
                         double transitions)
{
    assert_int_equal(part->arrivals.kind, ARRIVALS_POISSON);
    assert_int_equal(part->count, mmpp->count);
    for (size_t i = 0; i < 2; i++) {
        assert_close(part->rates[i], PACKET * mmpp->rates[i], rates);
        assert_close(part->transitions[1 + i], mmpp->leaving[i], transitions);
    }
}

static void assert_bandwidth(const struct source *source, const struct mmpp *parts, size_t n)
{
    for (int buffer = 2000; buffer <= 20000; buffer *= 10) {
        double wanted = 0;
        for (size_t i = 0; i < n; i++)
            wanted += mmpp_bandwidth(&parts[i], buffer);
        assert_close(source_bandwidth(source, -log(1e-6) / (buffer * PACKET)), wanted, 0.05);
    }
}

static void moment_finds_table_3_6(void **state)
{
    (void)state;
    srand48(1);
    for (size_t i = 0; i < COUNT_OF(singles); i++) {
        struct fit fit = fit_series(fit_moment, simulate(&singles[i], 1, TWO_HOURS), PACKET);
        assert_string_equal(fit.remark, "");
        assert_chain(fit.source.parts, &singles[i], 0.02, 0.1);
        assert_bandwidth(&fit.source, &singles[i], 1);
        source_clear(&fit.source);
    }
}

static void moment_sees_through_gaps_and_a_mostly_busy_chain(void **state)
{
    const struct mmpp mostly_busy = {1, {6053.8, 3868.4}, {0.5, 5}};

    (void)state;
    srand48(2);
    struct series series = simulate(&mostly_busy, 1, TWO_HOURS);
    for (size_t i = 0; i < series.n; i++) {
        if (drand48() < 0.01 || i % 50000 < 3000)
            series.bits[i] = NAN;
    }
    struct fit fit = fit_series(fit_moment, series, PACKET);
    assert_chain(fit.source.parts, &mostly_busy, 0.02, 0.1);
    source_clear(&fit.source);
}

static void pdf_finds_sums_of_like_sources(void **state)
{
    static const struct {
        struct mmpp mmpp;
        bool told_apart; /* from a sum of fewer */
    } cases[] = {
        {{2, {2000, 1000}, {2, 1.5}}, true}, /* Table 4.2 */
        {{4, {3000, 500}, {2, 1.5}}, true},
        {{8, {1200, 800}, {1.8, 1.2}}, false},
        {{3, {6651.7, 5359.6}, {1.7333, 1.0783}}, true},
        {{5, {4574.6, 2785.8}, {2.4041, 0.3271}}, true},
        {{8, {3000, 500}, {2, 1.5}}, true},
    };

    (void)state;
    srand48(3);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct fit fit = fit_series(fit_pdf, simulate(&cases[i].mmpp, 1, TWO_HOURS), PACKET);
        if (cases[i].told_apart)
            assert_chain(fit.source.parts, &cases[i].mmpp, 0.04, 0.1);
        assert_bandwidth(&fit.source, &cases[i].mmpp, 1);
        source_clear(&fit.source);
    }
}

static void unlike_sources_of_table_4_3(void **state)
{
    static const struct mmpp parts[] = {{1, {7512.4, 5996.9}, {1.5453, 1.5510}},
                                        {1, {7404.1, 6091.0}, {4.2262, 4.3368}},
                                        {1, {7612.7, 5925.7}, {0.2857, 0.2857}}};

    (void)state;
    srand48(4);
    struct series series = simulate(parts, 3, TWO_HOURS), copy = series;
    copy.bits = xmemdup(series.bits, series.n * sizeof *series.bits);

    struct fit fit = fit_series(fit_pdf, series, PACKET);
    assert_chain(fit.source.parts, &(struct mmpp){3, {7557.2, 5986.1}, {0.8745, 0.8441}}, 0.03,
                 0.2);
    source_clear(&fit.source);

    fit = fit_series(fit_multiscale, copy, PACKET);
    assert_bandwidth(&fit.source, parts, 3);
    source_clear(&fit.source);
}

static void multiscale_finds_each_time_scale_and_its_share(void **state)
{
    static const struct mmpp parts[] = {{1, {5000, 1000}, {16, 4}}, {1, {3000, 1000}, {0.2, 0.3}}};

    (void)state;
    srand48(5);
    struct fit fit = fit_series(fit_multiscale, simulate(parts, 2, TWO_HOURS), PACKET);
    size_t found = 0;
    for (size_t i = 0; i < fit.source.n_parts; i++) {
        const struct part *part = &fit.source.parts[i];
        if (part->stationary[0] * part->stationary[1] * pow(part->rates[0] - part->rates[1], 2) <
            pow(400 * PACKET, 2))
            continue; /* next to nothing */
        assert_in_range(found, 0, 1);
        const struct mmpp *wanted = &parts[found++];
        assert_close(part->rates[0] - part->rates[1],
                     PACKET * (wanted->rates[0] - wanted->rates[1]), 0.1);
        assert_close(part->transitions[1], wanted->leaving[0], 0.25);
        assert_close(part->transitions[2], wanted->leaving[1], 0.25);
    }
    assert_int_equal(found, 2);
    assert_bandwidth(&fit.source, parts, 2);
    source_clear(&fit.source);
}

static void filter_leaves_out_strays(void **state)
{
    const double values[] = {9.8, 30, 10.1, 10, -4, 10.1, 17};

    (void)state;
    assert_close(histogram_filter(values, COUNT_OF(values)), 10, 1e-12);
    assert_close(histogram_filter(values, 1), 9.8, 0);
}

/* The d for which (3.2) passes through the IDC at just two lags. */
static double decay_from(const struct idc_curve *curve, size_t shorter, size_t longer)
{
    const struct lag *a = &curve->at[shorter], *b = &curve->at[longer];
    double ratio = (a->idc - curve->packet) / (b->idc - curve->packet), low = 1e-4, high = 1;

    while (high > 1.0001 * low) {
        double middle = sqrt(low * high);
        *(idc_shape(middle * a->time) / idc_shape(middle * b->time) < ratio ? &low : &high) =
            middle;
    }
    return low;
}

/* One lag for d and a later one for IDC(∞), as before the thesis. Nobody knows which to pick. */
static void filter_beats_most_single_lags(void **state)
{
    enum {
        RUNS = 24,
        FRAMES = 24000,
        LAGS = 20
    };
    const struct mmpp *mmpp = &singles[3];
    double truth = FRAME * (mmpp->leaving[0] + mmpp->leaving[1]);
    double filtered = 0, single[LAGS][LAGS] = {{0}}, all = 0, best = INFINITY;
    unsigned pairs = 0, beaten = 0;

    (void)state;
    srand48(6);
    for (int run = 0; run < RUNS; run++) {
        struct series series = simulate(mmpp, 1, FRAMES);
        struct scales *scales = scales_measure(&series);
        struct idc_curve curve;
        assert_true(idc_measure(&(struct fit_input){&series, scales, NULL, PACKET}, &curve,
                                &(struct fit){0}, &(struct error){0}));
        free(scales);
        assert_true(curve.n >= LAGS);
        filtered += fabs(idc_estimate(&curve).decay / truth - 1) / RUNS;
        for (size_t longer = 0; longer < LAGS; longer++) {
            for (size_t shorter = 0; shorter < longer; shorter++)
                single[longer][shorter] += fabs(decay_from(&curve, shorter, longer) / truth - 1);
        }
        free(series.bits);
    }
    for (size_t longer = LAGS / 2; longer < LAGS; longer++) { /* past the knee */
        for (size_t shorter = 0; shorter < LAGS / 2; shorter++) {
            double error = single[longer][shorter] / RUNS;
            all += error;
            best = fmin(best, error);
            beaten += error > filtered;
            pairs++;
        }
    }
    printf("mean error of d: filtered %.3f; single lags %.3f, the best pair %.3f; %u of %u worse\n",
           filtered, all / pairs, best, beaten, pairs);
    assert_true(filtered < 0.75 * all / pairs);
    assert_true(beaten > pairs / 2);
}

/* Example 2 of the three-moment paper, with the off period that its printed moments give. */
static void onoff_gives_the_four_states_of_example_2(void **state)
{
    struct periods periods = {.cycles = 10000,
                              .on = {407, 7.37e5 / pow(407, 2), 2.77e9 / pow(407, 3)},
                              .off = {1640, 8.483e6 / pow(1640, 2), 8.19e10 / pow(1640, 3)},
                              .peak = 2047};
    double bits[] = {407, 407, 407, 407};
    const double stays[] = {808, 3505, 191, 1346}, entries[] = {0.69, 0.31, 0.81, 0.19};
    struct fit fit = {0};

    (void)state;
    struct series series = {1, 4, bits};
    struct scales *scales = scales_measure(&series);
    assert_true(
        fit_onoff(&(struct fit_input){&series, scales, &periods, 0}, &fit, &(struct error){0}));
    free(scales);
    const struct part *part = fit.source.parts;
    assert_int_equal(part->states, 4);
    for (size_t i = 0; i < 4; i++) {
        const double *row = &part->transitions[4 * i], *into = &part->transitions[i < 2 ? 8 : 0];
        assert_close(1 / (row[0] + row[1] + row[2] + row[3]), stays[i], 0.005);
        assert_close(into[i] / (into[0] + into[1] + into[2] + into[3]), entries[i], 0.03);
    }
    assert_close(source_mean(&fit.source), 407, 1e-9);
    source_clear(&fit.source);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(moment_finds_table_3_6),
        cmocka_unit_test(moment_sees_through_gaps_and_a_mostly_busy_chain),
        cmocka_unit_test(pdf_finds_sums_of_like_sources),
        cmocka_unit_test(unlike_sources_of_table_4_3),
        cmocka_unit_test(multiscale_finds_each_time_scale_and_its_share),
        cmocka_unit_test(filter_leaves_out_strays),
        cmocka_unit_test(filter_beats_most_single_lags),
        cmocka_unit_test(onoff_gives_the_four_states_of_example_2),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
