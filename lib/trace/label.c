#include "lib/trace/label.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "lib/base/memory.h"
#include "lib/config/units.h"
#include "lib/trace/number.h"

#define MAX_WORD 32

struct word {
    char text[MAX_WORD];
    bool bracketed;
};

static bool is_lower(char c)
{
    return c >= 'a' && c <= 'z';
}

/* As in "NetworkBytes", but not "kBps" or "KiB". */
static bool starts_inner_word(const char *c, size_t letters_before)
{
    return letters_before >= 2 && *c >= 'A' && *c <= 'Z' && is_lower(c[-1]) && is_lower(c[1]) &&
           (letters_before > 2 || c[-1] != 'i');
}

/* A slash is a word of its own. */
static bool next_word(const char *label, const char **at, struct word *word)
{
    const char *c = *at;
    size_t n = 0;

    while (*c && !is_letter(*c) && *c != '/')
        c++;
    word->bracketed = c == label || strchr("([", c[-1]);
    if (*c == '/')
        word->text[n++] = *c++;
    else
        for (; is_letter(*c) && !starts_inner_word(c, n); c++)
            if (n < MAX_WORD - 1)
                word->text[n++] = *c;
    word->text[n] = '\0';
    word->bracketed &= !*c || strchr(")]/", *c);
    *at = c;
    return n;
}

static bool is_among(const char *word, const char *words)
{
    size_t length = strlen(word);

    for (const char *w = words; *w; w += *w == ' ') {
        size_t n = strcspn(w, " ");
        if (n == length && strncasecmp(w, word, n) == 0)
            return true;
        w += n;
    }
    return false;
}

bool label_has(const char *label, const char *words)
{
    struct word word;

    for (const char *at = label; next_word(label, &at, &word);)
        if (is_among(word.text, words))
            return true;
    return false;
}

struct data_unit unit_of_word(const char *word)
{
    static const char *const long_prefixes[] = {"kilo", "mega", "giga", "tera"};
    struct data_unit unit = {0};
    char text[2 * MAX_WORD];
    struct error ignored;

    snprintf(text, sizeof text, "1 %s", is_among(word, "octet octets") ? "B" : word);
    for (size_t i = 0; i < COUNT_OF(long_prefixes); i++)
        if (strncasecmp(word, long_prefixes[i], 4) == 0)
            snprintf(text, sizeof text, "1 %c%s", word[0], word + 4);
    if (parse_size(text, &unit.bits, &ignored))
        return unit;
    unit.is_rate = parse_rate(text, &unit.bits, &ignored);
    unit.unclear = !unit.is_rate && is_among(word, "kb mb gb tb bps kbps mbps gbps tbps b/s kb/s "
                                                   "mb/s gb/s tb/s");
    return unit;
}

double time_unit_of_word(const char *word)
{
    static const struct {
        const char *words;
        double seconds;
    } spellings[] = {
        {"secs", 1},
        {"millis millisecond milliseconds msecs", 1e-3},
        {"micros microsecond microseconds usecs", 1e-6},
        {"nanos nanosecond nanoseconds", 1e-9},
        {"hr", 3600},
        {"day days", 86400},
    };
    char text[2 * MAX_WORD];
    struct error ignored;
    double seconds;

    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        if (is_among(word, spellings[i].words))
            return spellings[i].seconds;
    snprintf(text, sizeof text, "1 %s", word);
    return parse_time(text, &seconds, &ignored) ? seconds : 0;
}

double time_unit_of_label(const char *label)
{
    struct word word;
    double seconds = 0;

    /* "Time of day" names no unit. */
    for (const char *at = label; !seconds && next_word(label, &at, &word);)
        if (!same_word(word.text, "day"))
            seconds = time_unit_of_word(word.text);
    return seconds;
}

/* The unit that starts with `word`, which "/s" or "per minute" may follow at `at`. */
static struct data_unit unit_at(const char *label, const char *at, const struct word *word)
{
    struct word per, time;
    double seconds = 0;
    char rate[MAX_WORD + 2];

    if (next_word(label, &at, &per) && is_among(per.text, "/ per") && next_word(label, &at, &time))
        seconds = time_unit_of_word(time.text);
    if (!seconds)
        return word->text[1] || word->bracketed ? unit_of_word(word->text) : (struct data_unit){0};

    snprintf(rate, sizeof rate, "%s/s", word->text);
    struct data_unit unit = unit_of_word(rate);
    if (!unit.bits && !unit.unclear)
        unit = unit_of_word(word->text);
    unit.bits /= seconds;
    unit.is_rate = true;
    return unit;
}

/* In a Prometheus query, rate() is by the second, and "* 8" turns bytes into bits. */
static struct data_unit apply_formula(const char *label, struct data_unit unit)
{
    unit.is_rate |= label_has(label, "rate irate");
    for (const char *c = label; (c = strpbrk(c, "*/")); c++) {
        const char *after = c + 1 + strspn(c + 1, " ");
        bool leading_eight = *c == '*' && label[0] == '8' && c <= label + 2;
        bool eight = *c == '*' && after[0] == '8' && !is_digit(after[1]) && after[1] != '.';
        if ((eight || leading_eight) && unit.bits == 8)
            unit.bits = 1;
        else if (is_digit(*after) && c > label && strchr(" )", c[-1]))
            unit = (struct data_unit){.unclear = true};
    }
    return unit;
}

struct data_unit unit_of_label(const char *label)
{
    struct data_unit best = {0};
    int best_rank = 0;
    struct word word;

    /* In "Bytes sent (kB/s)" it is the last that counts. */
    for (const char *at = label; next_word(label, &at, &word);) {
        struct data_unit unit = unit_at(label, at, &word);
        bool found = unit.bits || unit.unclear;
        int rank = found * (1 + 2 * (unit.is_rate || unit.unclear) + word.bracketed);
        if (rank > best_rank) {
            best = unit;
            best_rank = rank;
        }
    }
    if (!best_rank && (strcasestr(label, "octets") || strcasestr(label, "bytes")))
        best.bits = 8;
    return best.bits && best_rank <= 1 ? apply_formula(label, best) : best;
}
