/* The probe's log: one line on stderr for each change of state, however often a fault recurs. */
#ifndef TOOLS_CACPROBE_LOG_H
#define TOOLS_CACPROBE_LOG_H

#include <stdint.h>

/* Any thread may call it. Users' text must have been through shown(). */
void log_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A warning whose cause may recur many times a second. Set `name` and leave the rest 0. */
struct warning {
    const char *name; /* plural, such as "late readings" */
    uint64_t count, last_ns;
};

/* Counts occurrences, and logs the text only for the first since the warning last expired. */
void warning_raise(struct warning *warning, uint64_t count, const char *text);

/* After a while without an occurrence, logs their count and resets it. Call it regularly. */
void warning_expire(struct warning *warning);

#endif
