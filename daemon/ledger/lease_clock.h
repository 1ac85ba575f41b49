/*
 * The clock on which leases run. It counts the milliseconds in which some daemon could serve
 * renewals, and stands still otherwise. The journal holds its reading, so it goes on from there
 * after a restart or takeover, and no wall clock is involved.
 */
#ifndef DAEMON_LEDGER_LEASE_CLOCK_H
#define DAEMON_LEDGER_LEASE_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

/* A shorter delay is ordinary service. The loop turns every 100 ms, so this is six turns missed. */
#define STALL_MS 600

enum stall_cause {
    STALL_PROCESS, /* it was stopped, or got no processor */
    STALL_STORE,
    STALL_HANDOVER,
    STALL_CAUSES,
};

/* All zeros is a clock that is off. */
struct lease_clock {
    uint64_t now;
    enum {
        LEASE_CLOCK_OFF, /* at start-up, and on a standby */
        LEASE_CLOCK_RUNNING,
        LEASE_CLOCK_PAUSED,
    } state;
    uint64_t paused_ms; /* since it last ran */
    uint64_t ticked_at; /* on the monotonic clock, as is cpu_read_at */
    uint64_t cpu_ms;    /* that the loop's thread had used by cpu_read_at */
    uint64_t cpu_read_at;

    uint64_t stalls[STALL_CAUSES];
    uint64_t stalled_ms[STALL_CAUSES];
};

/* Brings it up to a reading of the monotonic clock. For the loop's thread. */
void lease_clock_tick(struct lease_clock *clock, uint64_t monotonic);

void lease_clock_start(struct lease_clock *clock);
void lease_clock_stop(struct lease_clock *clock);

/* Renewals have to wait from now on. Pausing twice is harmless. */
void lease_clock_pause(struct lease_clock *clock);

/* The pause was a stall if it was long or an `outage`. Otherwise the clock makes up for it. */
void lease_clock_resume(struct lease_clock *clock, enum stall_cause cause, bool outage);

#endif
