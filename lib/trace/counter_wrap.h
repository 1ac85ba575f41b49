/*
 * Cumulative byte counters, such as SNMP's or an interface's. When one falls, it has either wrapped
 * at 32 bits, and the traffic is known, or been reset, and it is not. The two readings alone cannot
 * tell which: a reset from 3 GiB looks like a wrap after 1 GiB of traffic. So a fall counts as a
 * wrap only if the traffic that this implies agrees with the counter's recent rate.
 */
#ifndef LIB_TRACE_COUNTER_WRAP_H
#define LIB_TRACE_COUNTER_WRAP_H

#include <stdbool.h>
#include <stdint.h>

/* Enough steps to hold a burst or two, and too few for a busy hour to vouch for a quiet one. */
#define COUNTER_RECENT_STEPS 32

/* What is known of one counter, which is read at equal intervals. Start with all zeros. */
struct counter_history {
    bool wide; /* it has stood at 2³² or above, so it has 64 bits and never wraps */
    uint64_t steps;
    double recent[COUNTER_RECENT_STEPS]; /* a ring of what the latest steps counted */
};

/* What a 32-bit counter counted if it wrapped between the readings. NAN if they cannot be one's. */
long double counter_if_wrapped(long double before, long double now);

/*
 * What was counted between two readings in a row, which also goes into the history. NAN after a
 * reset, or if either reading is NAN.
 */
long double counter_step(struct counter_history *history, long double before, long double now);

#endif
