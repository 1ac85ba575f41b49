#include "lib/base/units.h"

#include <errno.h>
#include <inttypes.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

#define MAX_TEXT 128 /* bytes in a quantity, far more than a double's digits and a unit need */
#define DIGITS "0123456789"

enum dimension {
    RATE = 1,
    SIZE = 2,
    TIME = 4,
};

/* A unit is factor × 10^exponent. The exponent joins the number's own, so it costs no rounding. */
struct unit {
    const char *name;
    double factor;
    int exponent;
};

static const struct unit prefixes[] = {
    {"ki", 0x1p10, 0}, {"mi", 0x1p20, 0}, {"gi", 0x1p30, 0}, {"ti", 0x1p40, 0}, {"k", 1, 3},
    {"m", 1, 6},       {"g", 1, 9},       {"t", 1, 12},      {"p", 1, 15},      {"", 1, 0},
};

static const struct unit data_units[] = {
    {"bits", 1, 0}, {"bit", 1, 0}, {"bytes", 8, 0}, {"byte", 8, 0}, {"b", 1, 0},
};

static const struct unit time_units[] = {
    {"ns", 1, -9},      {"nsec", 1, -9},   {"us", 1, -6},    {"usec", 1, -6},  {"\u00b5s", 1, -6},
    {"\u03bcs", 1, -6}, {"ms", 1, -3},     {"msec", 1, -3},  {"s", 1, 0},      {"sec", 1, 0},
    {"second", 1, 0},   {"seconds", 1, 0}, {"min", 6, 1},    {"minute", 6, 1}, {"minutes", 6, 1},
    {"h", 36, 2},       {"hour", 36, 2},   {"hours", 36, 2},
};

/* A quantity taken apart: digits × 10^exponent, then a unit. */
struct written {
    bool negative;
    char digits[MAX_TEXT + 1];
    long exponent;
    char unit[MAX_TEXT + 1]; /* without spaces */
};

static int lower(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

/* What follows `word` at the start of `text`, in any case; NULL if it is not there. */
static const char *after(const char *text, const char *word)
{
    for (; *word; text++, word++)
        if (lower(*text) != lower(*word))
            return NULL;
    return text;
}

bool same_word(const char *a, const char *b)
{
    const char *rest = after(a, b);
    return rest && !*rest;
}

/* Word processors put no-break and thin spaces between a number and its unit. */
static const char *skip_spaces(const char *text)
{
    static const char *const spaces[] = {" ", "\t", "\u00a0", "\u2007", "\u2009", "\u202f"};

    for (size_t i = 0; i < COUNT_OF(spaces); i++)
        if (after(text, spaces[i]))
            return skip_spaces(after(text, spaces[i]));
    return text;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Appends a run of digits, which `_` may group as in YAML, and returns how many there were. */
static long take_digits(const char **text, char *digits)
{
    char *end = digits + strlen(digits);
    long taken = 0;

    for (; is_digit(**text) || (taken && **text == '_' && is_digit((*text)[1])); ++*text)
        if (**text != '_')
            end[taken++] = **text;
    return taken;
}

static long take_exponent(const char **text)
{
    const char *e = *text;
    char *end;

    if (lower(e[0]) != 'e' || !is_digit(e[1 + (e[1] == '-' || e[1] == '+')]))
        return 0;
    long exponent = strtol(e + 1, &end, 10);
    *text = end;
    return exponent > 9999 ? 9999 : exponent < -9999 ? -9999 : exponent;
}

static bool take_apart(const char *text, const char *example, struct written *out,
                       struct error *error)
{
    if (strnlen(text, MAX_TEXT + 1) > MAX_TEXT)
        return fail(error, "the value is over %d bytes long; write one like %s", MAX_TEXT, example);

    const char *rest = skip_spaces(text);
    *out = (struct written){.negative = *rest == '-'};
    rest += *rest == '-' || *rest == '+';
    take_digits(&rest, out->digits);
    if (*rest == '.') {
        rest++;
        out->exponent = -take_digits(&rest, out->digits);
    }
    if (!out->digits[0] || lower(*rest) == 'x')
        return fail(error, "'%s' is not a finite decimal number; write one like %s",
                    shown(text).text, example);
    out->exponent += take_exponent(&rest);

    for (char *unit = out->unit; *(rest = skip_spaces(rest));)
        *unit++ = *rest++;
    if (is_digit(out->unit[0]) || (strspn(out->unit, ",.'") && is_digit(out->unit[1])))
        return fail(error,
                    "the digits of '%s' can be read in two ways; write a decimal point and no "
                    "thousands separator, as in 1.5 or 1500",
                    shown(text).text);
    return true;
}

static bool is_zero(const struct written *written)
{
    return !written->digits[strspn(written->digits, "0")];
}

static bool evaluate(const char *text, const struct written *written, struct unit unit,
                     double *value, struct error *error)
{
    /* With no decimal point in it, strtod() reads this alike in every locale. */
    char number[MAX_TEXT + 32];
    snprintf(number, sizeof number, "%se%ld", written->digits, written->exponent + unit.exponent);
    double size = strtod(number, NULL) * unit.factor;

    if (!isnormal(size) && !is_zero(written))
        return fail(error, "'%s' is too %s to compute with; keep between 1e-300 and 1e300",
                    shown(text).text, size > 1 ? "large" : "small");
    *value = written->negative && size > 0 ? -size : size;
    return true;
}

static bool find_time_unit(const char *name, struct unit *unit)
{
    for (size_t i = 0; i < COUNT_OF(time_units); i++) {
        if (same_word(name, time_units[i].name)) {
            *unit = time_units[i];
            return true;
        }
    }
    return false;
}

/* Moves *text past the first unit of the table that it starts with. */
static const struct unit *take_unit(const char **text, const struct unit *table, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const char *rest = after(*text, table[i].name);
        if (rest) {
            *text = rest;
            return &table[i];
        }
    }
    return NULL;
}

/*
 * Only its case says whether a lone b is bits or bytes, and that is not to be trusted in text typed
 * all in one case (MBPS, mb/s), nor in a size, where tc(8) reads kb as kilobytes.
 */
static bool letter_is_clear(const char *name, const char *letter)
{
    const char *per = letter + 1;

    if (*letter == 'B')
        return !strpbrk(per, "PS");
    return *per && (*per != '/' || !strchr("mgtp", name[0]));
}

/* Reads prefix, bits or bytes, and "a second". Returns what it can measure, or 0 if unknown. */
static unsigned find_data_unit(const char *name, struct unit *unit, bool *ambiguous)
{
    const char *rest = name;
    const struct unit *prefix = take_unit(&rest, prefixes, COUNT_OF(prefixes));
    const char *word = rest;
    const struct unit *base = take_unit(&rest, data_units, COUNT_OF(data_units));
    bool per_second = same_word(rest, "/s") || same_word(rest, "ps") || same_word(rest, "/sec");

    if (!prefix || !base || (*rest && !per_second))
        return 0;
    bool letter = rest == word + 1;
    double bits = letter && *word == 'B' ? 8 : base->factor;
    *ambiguous = letter && !letter_is_clear(name, word);
    *unit = (struct unit){name, prefix->factor * bits, prefix->exponent};
    return per_second ? RATE : bits == 1 ? RATE | SIZE : SIZE;
}

/* What a caller asks for, and how to tell a person what would do. */
struct wanted {
    unsigned dimensions;
    const char *noun, *example, *spellings;
};

#define RATE_UNITS "bit/s, kbit/s, Mbit/s, Gbit/s or Tbit/s, or for bytes B/s, kB/s, MB/s or GB/s"
#define SIZE_UNITS "B, kB, KiB, MB, MiB or GB for bytes, or bit, kbit or Mbit"
#define TIME_UNITS "ns, us, ms, s, min or h"

static bool parse_quantity(const char *text, const struct wanted *wanted, double *value,
                           bool *is_time, struct error *error)
{
    struct written written;
    struct unit unit = {"", 1, 0};
    bool ambiguous = false;

    if (!take_apart(text, wanted->example, &written, error))
        return false;
    if (written.negative && !is_zero(&written))
        return fail(error, "'%s' is negative; write %s such as %s", shown(text).text, wanted->noun,
                    wanted->example);
    if (!written.unit[0] && !is_zero(&written))
        return fail(error, "'%s' has no unit; add %s", shown(text).text, wanted->spellings);

    *is_time = find_time_unit(written.unit, &unit);
    unsigned found = *is_time ? TIME : find_data_unit(written.unit, &unit, &ambiguous);
    if (written.unit[0] && !(found & wanted->dimensions))
        return fail(error, "the unit of '%s' is not that of %s; write %s", shown(text).text,
                    wanted->noun, wanted->spellings);
    if (ambiguous)
        return fail(error, "'%s' could mean bits or bytes; write %s", shown(text).text,
                    wanted->spellings);
    return evaluate(text, &written, unit, value, error);
}

bool parse_rate(const char *text, double *bits_per_second, struct error *error)
{
    static const struct wanted rate = {RATE, "a rate", "10Mbit/s", RATE_UNITS};
    return parse_quantity(text, &rate, bits_per_second, &(bool){false}, error);
}

bool parse_size(const char *text, double *bits, struct error *error)
{
    static const struct wanted size = {SIZE, "a size", "1500B", SIZE_UNITS};
    return parse_quantity(text, &size, bits, &(bool){false}, error);
}

bool parse_time(const char *text, double *seconds, struct error *error)
{
    static const struct wanted time = {TIME, "a time", "20ms", TIME_UNITS};
    return parse_quantity(text, &time, seconds, &(bool){false}, error);
}

bool parse_size_or_time(const char *text, double *value, bool *is_time, struct error *error)
{
    static const struct wanted either = {SIZE | TIME, "a size or a time", "64kB or 20ms",
                                         SIZE_UNITS ", or for a time " TIME_UNITS};
    return parse_quantity(text, &either, value, is_time, error);
}

bool parse_number(const char *text, double *value, struct error *error)
{
    static const char example[] = "0.25 or 1e-6";
    struct written written;

    if (!take_apart(text, example, &written, error))
        return false;
    if (written.unit[0])
        return fail(error, "'%s' is not a plain number; write one with no unit, like %s",
                    shown(text).text, example);
    return evaluate(text, &written, (struct unit){"", 1, 0}, value, error);
}

bool parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                 struct error *error)
{
    bool digits_only = text[0] && !text[strspn(text, DIGITS)];

    errno = 0;
    uint64_t value = strtoull(text, NULL, 10);
    if (!digits_only || errno == ERANGE || value < least || value > most)
        return fail(error, "'%s' will not do; write a whole number from %" PRIu64 " to %" PRIu64,
                    shown(text).text, least, most);
    *count = value;
    return true;
}

/* Uses the largest of the units, which are in rising order, that leaves at least 1. */
static struct quantity format(double value, const struct unit *units, size_t n)
{
    struct quantity out;
    size_t i = n - 1;

    /* 0.99995 is where four digits round up to the next unit. */
    while (i > 0 && !(fabs(value) >= 0.99995 * units[i].factor))
        i--;
    double scaled = value / units[i].factor;
    if (i > 0 && fabs(scaled) < 1)
        scaled = copysign(1, scaled);

    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!plain)
        out_of_memory();
    locale_t previous = uselocale(plain);
    snprintf(out.text, sizeof out.text, "%.4g%s%s", scaled, *units[i].name ? " " : "",
             units[i].name);
    uselocale(previous);
    freelocale(plain);
    return out;
}

struct quantity format_rate(double bits_per_second)
{
    static const struct unit units[] = {{"bit/s", 1, 0},
                                        {"kbit/s", 1e3, 0},
                                        {"Mbit/s", 1e6, 0},
                                        {"Gbit/s", 1e9, 0},
                                        {"Tbit/s", 1e12, 0}};
    return format(bits_per_second, units, COUNT_OF(units));
}

struct quantity format_size(double bits)
{
    static const struct unit units[] = {{"B", 8, 0},    {"kB", 8e3, 0},  {"MB", 8e6, 0},
                                        {"GB", 8e9, 0}, {"TB", 8e12, 0}, {"PB", 8e15, 0}};
    return format(bits, units, COUNT_OF(units));
}

struct quantity format_time(double seconds)
{
    static const struct unit units[] = {{"ns", 1e-9, 0}, {"us", 1e-6, 0}, {"ms", 1e-3, 0},
                                        {"s", 1, 0},     {"min", 60, 0},  {"h", 3600, 0}};
    return seconds == 0 ? (struct quantity){"0 s"} : format(seconds, units, COUNT_OF(units));
}

struct quantity format_number(double value)
{
    return format(value, &(struct unit){"", 1, 0}, 1);
}

/* `side` is 1 to round up and -1 to round down. The step is the least that four digits show. */
static struct quantity format_limit(formatter *format_as, double limit, double side)
{
    static const struct wanted any = {RATE | SIZE | TIME, "", "", ""};
    struct error error;

    for (int step = 0;; step++) {
        struct quantity out = format_as(limit + side * step * 1e-4 * fabs(limit));
        double back;
        bool read = parse_number(out.text, &back, &error) ||
                    parse_quantity(out.text, &any, &back, &(bool){false}, &error);
        if (!read || side * (back - limit) >= -1e-14 * fabs(limit))
            return out;
    }
}

struct quantity format_at_least(formatter *format_as, double limit)
{
    return format_limit(format_as, limit, 1);
}

struct quantity format_at_most(formatter *format_as, double limit)
{
    return format_limit(format_as, limit, -1);
}
