/* The simulator's random numbers against their distributions. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lib/base/memory.h"
#include "lib/simulator/random.h"

/* Within four standard deviations. */
static void assert_frequency(double hits, double draws, double probability)
{
    double expected = draws * probability;

    if (fabs(hits - expected) > 4 * sqrt(expected * (1 - probability)))
        fail_msg("%g of %g, where %g were expected", hits, draws, expected);
}

static void exponential_has_the_right_tail(void **state)
{
    static const double points[] = {0.01, 0.05, 0.3, 1, 2.5, 5, 7.5, 8, 10};
    const int draws = 4000000;
    struct ziggurat ziggurat = ziggurat_new();
    struct random random = random_new(1, 0, &ziggurat);
    double above[COUNT_OF(points)] = {0};

    (void)state;
    for (int i = 0; i < draws; i++) {
        double x = random_exponential(&random);
        for (size_t j = 0; j < COUNT_OF(points) && x > points[j]; j++)
            above[j]++;
    }
    for (size_t j = 0; j < COUNT_OF(points); j++)
        assert_frequency(above[j], draws, exp(-points[j]));
}

static double binomial_at_most(double trials, double p, int most)
{
    double term = exp(trials * log1p(-p)), sum = term;

    for (int k = 1; k <= most; k++)
        sum += term *= (trials - k + 1) / k * p / (1 - p);
    return sum;
}

static void binomial_has_the_right_distribution(void **state)
{
    static const struct {
        double trials, p;
        int most;
    } cases[] = {{5, 0.3, 1},     {17, 0.9, 14},    {100, 0.35, 35}, {100, 0.35, 44},
                 {1e6, 1e-4, 85}, {1e15, 2e-15, 0}, {1e15, 2e-15, 3}};
    const int draws = 10000;
    struct ziggurat ziggurat = ziggurat_new();

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct random random = random_new(1, i, &ziggurat);
        double hits = 0;
        for (int j = 0; j < draws; j++)
            hits += random_binomial(&random, cases[i].trials, cases[i].p) <= cases[i].most;
        assert_frequency(hits, draws, binomial_at_most(cases[i].trials, cases[i].p, cases[i].most));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exponential_has_the_right_tail),
        cmocka_unit_test(binomial_has_the_right_distribution),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
