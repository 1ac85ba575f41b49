/* Lines of text for an operator, such as what a reload changed. A very long report is cut short. */
#ifndef DAEMON_BASE_REPORT_H
#define DAEMON_BASE_REPORT_H

#include "proto/wire.h"

#define REPORT_MAX_LINES 200

/* All zeros is an empty report. */
struct report {
    struct wire_writer text;
    size_t n_lines;
};

/* Users' text in a line must have been through shown(). */
void report_line(struct report *report, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Returns the text, for the caller to free(), and leaves the report empty. */
char *report_take(struct report *report);

#endif
