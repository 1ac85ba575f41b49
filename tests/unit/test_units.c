/* Rates, sizes and times, read and written. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

typedef bool parser(const char *text, double *value, struct error *error);

static void every_spelling_gives_the_exact_value(void **state)
{
    static const struct {
        parser *parse;
        const char *text;
        double value;
    } cases[] = {
        {parse_rate, "1Gbit/s", 1e9},
        {parse_rate, "1000 Mbps", 1e9},
        {parse_rate, "125MB/s", 1e9},
        {parse_rate, "125MBps", 1e9},
        {parse_rate, "0.001Tbit/S", 1e9},
        {parse_rate, "1e3 mbps", 1e9},
        {parse_rate, "1_000_000kb/s", 1e9},
        {parse_rate, "4e+11bit/s", 4e11},
        {parse_rate, "64Kbit", 64000},
        {parse_rate, "8.2 MBit/s", 8200000}, /* 8.2 × 1e6 is one ulp less */
        {parse_rate, "1.5\u00a0Mbit/s", 1.5e6},
        {parse_rate, "1.5\u202fMbit / s", 1.5e6},
        {parse_rate, "0", 0},
        {parse_size, "160B", 1280},
        {parse_size, "1.5 KB", 12000},
        {parse_size, "2KiB", 16384},
        {parse_size, "1MiB", 8388608},
        {parse_size, "53 bytes", 424},
        {parse_size, ".5kbit", 500},
        {parse_time, "20MS", 0.02},
        {parse_time, "0.1ms", 1e-4},
        {parse_time, "125\u00b5s", 125e-6},
        {parse_time, "125 \u03bcs", 125e-6},
        {parse_time, "3ns", 3e-9},
        {parse_time, "0.1min", 6},
        {parse_time, "1.5h", 5400},
        {parse_number, "1.0e-06", 1e-6},
        {parse_number, "-3", -3},
        {parse_number, "+2.", 2},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error = {""};
        double value = NAN;
        if (!cases[i].parse(cases[i].text, &value, &error) || value != cases[i].value)
            fail_msg("%s gave %.17g %s", cases[i].text, value, error.text);
    }
}

static void doubtful_spellings_are_refused_with_advice(void **state)
{
    static const struct {
        parser *parse;
        const char *text, *advice;
    } cases[] = {
        {parse_rate, "64000", "no unit; add bit/s"},
        {parse_rate, "10MBPS", "bits or bytes"},
        {parse_rate, "10mb/s", "bits or bytes"},
        {parse_rate, "10Mb", "bits or bytes"},
        {parse_rate, "10MB", "MB/s"},
        {parse_rate, "10M", "Mbit/s"},
        {parse_rate, "10ms", "not that of a rate"},
        {parse_rate, "1,5 Mbit/s", "decimal point"},
        {parse_rate, "1 000 kbit/s", "thousands"},
        {parse_rate, "-1Mbit/s", "negative"},
        {parse_rate, "0x10bit/s", "decimal"},
        {parse_rate, "1e999bit/s", "too large"},
        {parse_rate, "1e99999999999999999999bit/s", "too large"},
        {parse_rate, "", "10Mbit/s"},
        {parse_rate, "1\033[2J", "\\x1b[2J"},
        {parse_size, "10mb", "bits or bytes"},
        {parse_size, "10kb", "bits or bytes"},
        {parse_size, "10kB/s", "not that of a size"},
        {parse_time, "5m", "ms, s, min"},
        {parse_time, "1e-400s", "too small"},
        {parse_number, "1,000", "thousands"},
        {parse_number, "nan", "finite"},
        {parse_number, ".inf", "finite"},
        {parse_number, "1%", "no unit"},
        {parse_number, "1e", "no unit"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error = {""};
        double value;
        if (cases[i].parse(cases[i].text, &value, &error) || !strstr(error.text, cases[i].advice))
            fail_msg("%s gave '%s'", cases[i].text, error.text);
    }
}

static void counts_are_whole_and_never_wrap(void **state)
{
    static const char *const bad[] = {"", "0", "-1", "1.5", "1.000", "0x1", "18446744073709551616"};
    struct error error;
    uint64_t count = 0;

    (void)state;
    assert_true(parse_count("18446744073709551615", 1, UINT64_MAX, &count, &error));
    assert_true(count == UINT64_MAX);
    assert_false(parse_count("9", 0, 8, &count, &error));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(parse_count(bad[i], 1, UINT64_MAX, &count, &error));
}

static void quantities_are_written_with_four_digits(void **state)
{
    (void)state;
    assert_string_equal(format_rate(29500).text, "29.5 kbit/s");
    assert_string_equal(format_rate(999940).text, "999.9 kbit/s");
    assert_string_equal(format_rate(999960).text, "1 Mbit/s");
    assert_string_equal(format_rate(0).text, "0 bit/s");
    assert_string_equal(format_size(200000).text, "25 kB");
    assert_string_equal(format_time(0.02).text, "20 ms");
    assert_string_equal(format_time(0).text, "0 s");
}

static void what_is_written_reads_back(void **state)
{
    parser *parse[] = {parse_rate, parse_size, parse_time};
    struct quantity (*format[])(double) = {format_rate, format_size, format_time};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(parse); i++) {
        for (int step = -300; step < 500; step++) {
            struct error error;
            double value = pow(1.1, step), back = NAN;
            assert_true(parse[i](format[i](value).text, &back, &error));
            assert_true(fabs(back / value - 1) < 5.1e-4);
        }
    }
}

static void limits_are_rounded_to_their_own_side(void **state)
{
    parser *parse[] = {parse_rate, parse_size, parse_time, parse_number};
    formatter *format[] = {format_rate, format_size, format_time, format_number};

    (void)state;
    assert_string_equal(format_at_least(format_time, 1000 * 0.04).text, "40 s");
    assert_string_equal(format_at_most(format_rate, 999990).text, "999.9 kbit/s");
    for (size_t i = 0; i < COUNT_OF(parse); i++) {
        for (int step = -100; step < 300; step++) {
            struct error error;
            double limit = pow(1.1, step + 0.5), above = NAN, below = NAN;
            assert_true(parse[i](format_at_least(format[i], limit).text, &above, &error));
            assert_true(parse[i](format_at_most(format[i], limit).text, &below, &error));
            assert_true(below <= limit && limit <= above && above / below < 1.0011);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_spelling_gives_the_exact_value),
        cmocka_unit_test(doubtful_spellings_are_refused_with_advice),
        cmocka_unit_test(counts_are_whole_and_never_wrap),
        cmocka_unit_test(quantities_are_written_with_four_digits),
        cmocka_unit_test(what_is_written_reads_back),
        cmocka_unit_test(limits_are_rounded_to_their_own_side),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
