/* What a table means: which columns to read, and how. */
#ifndef LIB_TRACE_LAYOUT_H
#define LIB_TRACE_LAYOUT_H

#include "lib/trace/label.h"
#include "lib/trace/sheet.h"
#include "lib/trace/stamp.h"

#define NO_COLUMN (-1)

struct layout {
    int value, time;
    int clock;       /* the time of day, where `time` has only the date */
    int unit_column; /* has the unit of each value */
    bool pictures;   /* a column says I, P or B */

    char decimal, time_decimal;
    double time_unit;      /* seconds, or 0 if the times are dates or times of day */
    bool serial_days;      /* as spreadsheets count them, with few digits */
    struct data_unit unit; /* of values that have none of their own; 0 bits if all should have */
    enum trace_kind kind;
};

/* How the numbers of a column run, over the first rows. */
struct trend {
    size_t n, rose, fell, by_one;
    long double first;
    bool whole;
    double step; /* the usual distance from one to the next */
};

struct trend trend_of(const struct sheet *sheet, int column, char decimal);

/* Sets `value`, `time`, `clock` and `pictures`. */
bool choose_columns(struct reader *reader, const struct sheet *sheet, struct layout *layout);

/* Sets `unit` and `unit_column`, and *source to a phrase that says where the unit is from. */
bool choose_unit(struct reader *reader, const struct sheet *sheet, struct layout *layout,
                 const char **source);

/* Sets the rest, and notes it. */
bool choose_meaning(struct reader *reader, const struct sheet *sheet, struct layout *layout);

enum timing {
    TIMED,
    TIME_UNREADABLE,
    TIME_IMPOSSIBLE,
    TIME_AMBIGUOUS
};

enum timing time_of_row(const struct layout *layout, struct calendar *calendar,
                        const struct row *row, long double *seconds);

#endif
