/* Cumulative counters, which wrap around and are reset. */
#ifndef LIB_TRACE_COUNTER_H
#define LIB_TRACE_COUNTER_H

#include <stdbool.h>
#include <stdint.h>

/*
 * What was counted between two readings. False after a reset, when that is not known.
 *
 * A counter of unknown width that falls has wrapped at 32 bits if it stood below 2³² and that
 * makes a step under 2³¹. A 64-bit counter takes years to wrap, so any other fall is a reset.
 */
static inline bool counter_advance(uint64_t before, uint64_t now, uint64_t *advance)
{
    if (now >= before) {
        *advance = now - before;
        return true;
    }
    *advance = (uint32_t)(now - before);
    return before <= UINT32_MAX && *advance <= INT32_MAX;
}

#endif
