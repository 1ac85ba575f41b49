/* Rates, sizes and times as people write and read them. Inside cacd: bit/s, bits and seconds. */
#ifndef LIB_BASE_UNITS_H
#define LIB_BASE_UNITS_H

#include <stdint.h>

#include "lib/base/error.h"

/*
 * Each reads a whole string, gives a finite value of at least 0, and scales in decimal, so that
 * 1Gbit/s, 1000 Mbps and 125MB/s are the same double. A message names the spellings that would do.
 */
bool parse_rate(const char *text, double *bits_per_second, struct error *error);
bool parse_size(const char *text, double *bits, struct error *error);
bool parse_time(const char *text, double *seconds, struct error *error);

/* For a buffer: gives bits, or seconds if it sets *is_time. */
bool parse_size_or_time(const char *text, double *value, bool *is_time, struct error *error);

/* Equal but for the case of ASCII letters, whatever the locale. */
bool same_word(const char *a, const char *b);

/* A number without a unit: finite, and of either sign. */
bool parse_number(const char *text, double *value, struct error *error);
bool parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                 struct error *error);

/* Four significant digits and a unit that the parsers take, such as "29.5 kbit/s". */
struct quantity {
    char text[32];
};

struct quantity format_rate(double bits_per_second);
struct quantity format_size(double bits); /* in bytes */
struct quantity format_time(double seconds);
struct quantity format_number(double value); /* with no unit */

/* For a limit that a message offers: rounded up or down, so that whoever copies it is within it. */
typedef struct quantity formatter(double value);
struct quantity format_at_least(formatter *format_as, double limit);
struct quantity format_at_most(formatter *format_as, double limit);

#endif
