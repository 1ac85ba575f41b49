#include "tools/cacprobe/log.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "lib/base/clock.h"

/* A fault that comes and goes then logs at most two lines a minute. */
#define QUIET_SECONDS 60

void log_line(const char *format, ...)
{
    char line[4096];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "cacprobe: %s\n", line);
}

void warning_raise(struct warning *warning, uint64_t count, const char *text)
{
    if (warning->count == 0)
        log_line("warning: %s", text);
    warning->count += count;
    warning->last_ns = monotonic_ns();
}

void warning_expire(struct warning *warning)
{
    if (warning->count == 0 || monotonic_ns() - warning->last_ns < QUIET_SECONDS * 1000000000ULL)
        return;
    log_line("no %s for %d s, after %" PRIu64, warning->name, QUIET_SECONDS, warning->count);
    warning->count = 0;
}
