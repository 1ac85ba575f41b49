/* One line on stderr for each change of state. */
#ifndef TOOLS_CACPROBE_LOG_H
#define TOOLS_CACPROBE_LOG_H

#include <stdint.h>

/* Any thread may call it. Users' text must have been through shown(). */
void log_line(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A trouble that may come and go many times a second. Set `name` and leave the rest 0. */
struct trouble {
    const char *name; /* plural, such as "late readings" */
    uint64_t count, last_ns;
};

/* Warns only at the start of a spell. */
void trouble_seen(struct trouble *trouble, uint64_t count, const char *warning);

/* Ends the spell, and logs its count, once there has been a while without the trouble. */
void trouble_absent(struct trouble *trouble);

#endif
