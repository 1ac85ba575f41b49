/*
 * Cumulative byte counters, such as SNMP's or an interface's. When one falls, it has either wrapped
 * at 32 bits, and the traffic is known, or been reset, and it is not. This module tells which.
 */
#ifndef LIB_TRACE_COUNTER_WRAP_H
#define LIB_TRACE_COUNTER_WRAP_H

#include <stdbool.h>
#include <stdint.h>

/*
 * What was counted between two readings. False after a reset, when that is not known.
 *
 * A counter of unknown width that falls has wrapped at 32 bits if it stood below 2³² and that
 * makes a step under 2³¹. A 64-bit counter takes years to wrap, so any other fall is a reset.
 */
bool counter_advance(uint64_t before, uint64_t now, uint64_t *advance);

/* How high and how fast a counter has been seen to run. */
struct counter_history {
    long double highest, largest_rise;
    uint64_t rises;
};

/* Two readings in a row, of which either may be NAN. */
void counter_history_add(struct counter_history *history, long double before, long double now);

/* What was counted between two readings, or NAN if that is not known. `history` may be NULL. */
long double counter_difference(const struct counter_history *history, long double before,
                               long double now);

#endif
