/*
 * Time as the event loop sees it. The loop works in turns (see daemon.c), and its times are
 * milliseconds on the monotonic clock.
 */
#ifndef DAEMON_BASE_TURN_H
#define DAEMON_BASE_TURN_H

#include "lib/base/clock.h"

#define NEVER UINT64_MAX

/* Work that can pause does so after this long, which is all that it adds to a request's wait. */
#define TURN_SLICE_NS 500000

static inline uint64_t monotonic_ms(void)
{
    return monotonic_ns() / 1000000;
}

#endif
