/* Sources and their effective bandwidths, against closed forms. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "tests/unit/numbers.h"

static const struct arrivals fluid = {.kind = ARRIVALS_FLUID};

/* The larger root of the 2 × 2 characteristic polynomial, in a form that cancels nothing. */
static double onoff_bandwidth(double peak, double on, double off, double theta)
{
    long double b = (long double)theta * peak - 1 / (long double)on - 1 / (long double)off;
    long double root = sqrtl(b * b + 4 * (long double)theta * peak / off);

    return (double)(b > 0 ? (b + root) / (2 * theta) : 2 * peak / off / (root - b));
}

static double bandwidth_of_periods(const struct period *on, const struct period *off, double peak,
                                   double theta)
{
    struct source source = {0};
    struct error error;

    assert_true(source_add_onoff(&source, &fluid, 1, peak, on, off, &error));
    double bandwidth = source_bandwidth(&source, theta);
    source_clear(&source);
    return bandwidth;
}

static void onoff_meets_its_closed_form_at_every_scale(void **state)
{
    (void)state;
    srand48(1);
    for (int i = 0; i < 2000; i++) {
        double peak = log_uniform(1, 1e12), theta = log_uniform(1e-16, 10);
        double on = log_uniform(1e-8, 1e4), off = on * log_uniform(1e-4, 1e4);
        struct period on_period = period_exponential(on), off_period = period_exponential(off);
        assert_close(bandwidth_of_periods(&on_period, &off_period, peak, theta),
                     onoff_bandwidth(peak, on, off, theta), 1e-10);
    }
}

/* The number of active sources among 511 is a chain whose stationary vector underflows. */
static void the_largest_chain_costs_what_its_sources_do(void **state)
{
    const size_t n = PART_MAX_STATES;
    double *rates = xcalloc(n, sizeof *rates), *transitions = xcalloc(n * n, sizeof *transitions);
    struct source source = {0};
    struct error error;

    (void)state;
    for (size_t i = 0; i < n; i++) {
        rates[i] = 64000.0 * (double)i;
        if (i > 0)
            transitions[i * n + i - 1] = (double)i / 0.01;
        if (i + 1 < n)
            transitions[i * n + i + 1] = (double)(n - 1 - i) / 0.19;
    }
    assert_true(source_add_chain(&source, &fluid, 1, n, rates, transitions, &error));
    assert_close(source_mean(&source), 511 * 3200.0, 1e-12);
    assert_close(source_bandwidth(&source, 1e-3), 511 * onoff_bandwidth(64000, 0.01, 0.19, 1e-3),
                 1e-10);
    assert_close(source_bandwidth(&source, 1e-13), 511 * onoff_bandwidth(64000, 0.01, 0.19, 1e-13),
                 1e-10);
    source_clear(&source);
    free(rates);
    free(transitions);
}

static void no_buffer_costs_the_peak(void **state)
{
    struct period period = period_exponential(1);

    (void)state;
    assert_true(bandwidth_of_periods(&period, &period, 5e6, INFINITY) == 5e6);
}

/* With equal rows the slots are independent, and the chain makes no difference. */
static void independent_slots_meet_their_closed_form(void **state)
{
    const struct arrivals slots = {.kind = ARRIVALS_BERNOULLI, .packet = 424, .slot = 1e-4};
    const double rates[] = {0.8 * 4.24e6, 0.1 * 4.24e6}, transitions[] = {0.25, 0.75, 0.25, 0.75};
    const double alpha = 0.25 * 0.8 + 0.75 * 0.1;
    struct source source = {0};
    struct error error;

    (void)state;
    assert_true(source_add_chain(&source, &slots, 1, 2, rates, transitions, &error));
    for (int power = -14; power < 0; power++) {
        double theta = pow(10, power);
        assert_close(source_bandwidth(&source, theta),
                     log1p(alpha * expm1(theta * 424)) / (theta * 1e-4), 1e-10);
    }
    source_clear(&source);
}

static void a_reducible_chain_is_refused_by_its_states(void **state)
{
    const double rates[] = {1, 2, 3}, transitions[] = {0, 1, 0, 1, 0, 1, 0, 0, 0};
    struct source source = {0};
    struct error error;

    (void)state;
    assert_false(source_add_chain(&source, &fluid, 1, 3, rates, transitions, &error));
    assert_non_null(strstr(error.text, "from state 3 to state 1"));
    assert_int_equal(source.n_parts, 0);
}

/* E[Xᵏ] for k = 1, 2, 3, working back from the last stage. */
static void period_moments(const struct period *period, double moments[3])
{
    double rest[3] = {0};

    memset(moments, 0, sizeof rest);
    for (size_t i = period->n_stages; i-- > 0;) {
        const struct stage *stage = &period->stages[i];
        double below = 1;
        assert_true(stage->mean > 0 && stage->onward >= 0 && stage->onward <= 1);
        assert_true(stage->entry >= 0 && stage->entry <= 1);
        for (int k = 0; k < 3; k++) {
            below = rest[k] = stage->onward * rest[k] + (k + 1) * stage->mean * below;
            moments[k] += stage->entry * rest[k];
        }
    }
}

static void periods_have_the_moments_asked_for(void **state)
{
    struct period period;
    struct error error;
    double moments[3];

    (void)state;
    srand48(2);
    for (int i = 0; i < 5000; i++) {
        double m2 = 1 + log_uniform(0.08, 100), m3 = m2 * m2 * (1 + log_uniform(0.07, 100));
        assert_true(period_match(&period, 0.5, m2, m3, &error));
        period_moments(&period, moments);
        assert_close(moments[0], 0.5, 1e-9);
        assert_close(moments[1], m2 * 0.25, 1e-4);
        assert_close(moments[2], m3 * 0.125, 1e-4);
    }
}

static void a_period_too_regular_gets_a_more_variable_one(void **state)
{
    static const double cases[][2] = {{1, 1}, {1.01, 1.03}, {1.02, 3}, {4, 16}};
    struct period period;
    struct error error;
    double moments[3];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_true(period_match(&period, 1, cases[i][0], cases[i][1], &error));
        period_moments(&period, moments);
        assert_close(moments[0], 1, 1e-9);
        assert_true(moments[1] >= cases[i][0] * (1 - 1e-9) && moments[1] < 1.1 * cases[i][0]);
        assert_true(moments[2] >= cases[i][1] * (1 - 1e-9) && moments[2] < 1.2 * cases[i][1]);
    }
    assert_false(period_match(&period, 1, 0.9, 6, &error));
    assert_false(period_match(&period, 1, 3, 8, &error));
}

/* With Erlang periods of one order, the condition on the transforms is that of one stage. */
static void erlang_periods_cost_what_their_stages_do(void **state)
{
    struct period on, off;
    struct error error;

    (void)state;
    assert_true(period_match(&on, 0.3, 4.0 / 3, 20.0 / 9, &error));
    assert_true(period_match(&off, 0.9, 4.0 / 3, 20.0 / 9, &error));
    assert_close(bandwidth_of_periods(&on, &off, 1e6, 1e-5), onoff_bandwidth(1e6, 0.1, 0.3, 1e-5),
                 1e-10);
}

static void pade_orders_have_their_formulas_and_poles(void **state)
{
    (void)state;
    assert_close(pade_factor((struct pade){2, 1}, 1.5), (1 + 1.5 / 6) / (1 - 1.5 / 3), 1e-14);
    assert_close(pade_factor((struct pade){8, 8}, 2), expm1(2) / 2, 1e-12);
    assert_close(pade_factor((struct pade){8, 8}, 1e-12) - 1, 5e-13, 1e-3);
    assert_close(pade_reach((struct pade){0, 1}), 1, 1e-12);
    assert_close(pade_reach((struct pade){2, 1}), 3, 1e-12);
    assert_true(isnan(pade_factor((struct pade){2, 1}, 3.01)));
    assert_true(isinf(pade_reach((struct pade){2, 0})));
}

static void cautious_orders_are_those_that_never_undercharge(void **state)
{
    (void)state;
    for (unsigned n = 0; n <= PADE_MAX_ORDER; n++) {
        for (unsigned m = n == 0; m <= PADE_MAX_ORDER; m++) {
            struct pade order = {n, m};
            double x = 0.9 * fmin(pade_reach(order), 10);
            assert_int_equal(pade_factor(order, x) > expm1(x) / x, pade_is_cautious(order));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(onoff_meets_its_closed_form_at_every_scale),
        cmocka_unit_test(the_largest_chain_costs_what_its_sources_do),
        cmocka_unit_test(no_buffer_costs_the_peak),
        cmocka_unit_test(independent_slots_meet_their_closed_form),
        cmocka_unit_test(a_reducible_chain_is_refused_by_its_states),
        cmocka_unit_test(periods_have_the_moments_asked_for),
        cmocka_unit_test(a_period_too_regular_gets_a_more_variable_one),
        cmocka_unit_test(erlang_periods_cost_what_their_stages_do),
        cmocka_unit_test(pade_orders_have_their_formulas_and_poles),
        cmocka_unit_test(cautious_orders_are_those_that_never_undercharge),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
