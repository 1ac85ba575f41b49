#include "daemon/base/report.h"

#include <stdarg.h>
#include <stdio.h>

#include "lib/base/memory.h"

/* The longest report, 800 kB, fits the body of one reply. */
#define MAX_LINE 4096

void report_line(struct report *report, const char *format, ...)
{
    char line[MAX_LINE];
    va_list arguments;

    if (++report->n_lines > REPORT_MAX_LINES)
        return;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    wire_put_bytes(&report->text, line, strlen(line));
    wire_put_u8(&report->text, '\n');
}

char *report_take(struct report *report)
{
    char last[64] = "";

    if (report->n_lines > REPORT_MAX_LINES)
        snprintf(last, sizeof last, "and %zu more\n", report->n_lines - REPORT_MAX_LINES);
    wire_put_bytes(&report->text, last, strlen(last) + 1);
    if (report->text.failed)
        out_of_memory();
    char *text = (char *)report->text.data;
    *report = (struct report){0};
    return text;
}
