#include "tools/cacprobe/log.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "lib/base/clock.h"

#define CALM_SECONDS 60

void log_line(const char *format, ...)
{
    char line[4096];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "cacprobe: %s\n", line);
}

void trouble_seen(struct trouble *trouble, uint64_t count, const char *warning)
{
    if (trouble->count == 0)
        log_line("warning: %s", warning);
    trouble->count += count;
    trouble->last_ns = monotonic_ns();
}

void trouble_absent(struct trouble *trouble)
{
    if (trouble->count == 0 || monotonic_ns() - trouble->last_ns < CALM_SECONDS * 1000000000ULL)
        return;
    log_line("no %s for %d s, after %" PRIu64, trouble->name, CALM_SECONDS, trouble->count);
    trouble->count = 0;
}
