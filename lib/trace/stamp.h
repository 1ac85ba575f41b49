/* Dates and times of day, in the usual spellings. */
#ifndef LIB_TRACE_STAMP_H
#define LIB_TRACE_STAMP_H

#include "lib/trace/trace.h"

struct stamp {
    bool has_date, has_clock;
    int date[3];         /* as written */
    unsigned orders;     /* a bit for each enum date_order in which that is a date */
    long double seconds; /* since midnight, less any offset from UTC */
};

bool scan_stamp(const char *text, struct stamp *stamp);

/* Turns a file's stamps into seconds, and learns the order of its dates when the day changes. */
struct calendar {
    unsigned orders; /* still possible; 0 before the first stamp */
    enum date_order given;
    bool inferred; /* another order would give dates too, but far apart */
    struct stamp first;
    long double previous; /* of stamps without a date */
};

enum dating {
    DATED,
    DATE_IMPOSSIBLE,
    DATE_AMBIGUOUS
};

/* Seconds from the start of the first stamp's day. */
enum dating calendar_seconds(struct calendar *calendar, const struct stamp *stamp,
                             long double *seconds);

/* Such as "day/month/year", if the order had to be inferred; or NULL. */
const char *calendar_inference(const struct calendar *calendar);

#endif
