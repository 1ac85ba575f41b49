#include "daemon/ledger/lease_clock.h"

#include <time.h>

#include "daemon/base/log.h"

#define CPU_EVERY_MS 100 /* reading the processor time is a system call, too dear for each turn */

static uint64_t thread_cpu_ms(void)
{
    struct timespec used;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * 1000 + (uint64_t)used.tv_nsec / 1000000;
}

static void count_stall(struct lease_clock *clock, enum stall_cause cause, uint64_t ms)
{
    static const char *const reasons[STALL_CAUSES] = {
        [STALL_PROCESS] = "the daemon was stopped or got no processor time",
        [STALL_STORE] = "the store was slow or failing",
        [STALL_HANDOVER] = "the daemon was looking for a successor",
    };

    clock->stalls[cause]++;
    clock->stalled_ms[cause] += ms;
    log_limited_warning("leases stood still for %.2f s: %s", (double)ms / 1000, reasons[cause]);
}

/* The processor time that the loop has certainly used since the last tick. */
static uint64_t measure_work(struct lease_clock *clock, uint64_t monotonic)
{
    uint64_t cpu_ms = thread_cpu_ms();
    uint64_t most_at_tick = clock->cpu_ms + (clock->ticked_at - clock->cpu_read_at);

    clock->cpu_ms = cpu_ms;
    clock->cpu_read_at = monotonic;
    return cpu_ms > most_at_tick ? cpu_ms - most_at_tick : 0;
}

void lease_clock_tick(struct lease_clock *clock, uint64_t monotonic)
{
    uint64_t gap = monotonic - clock->ticked_at;
    uint64_t work =
        monotonic - clock->cpu_read_at < CPU_EVERY_MS ? 0 : measure_work(clock, monotonic);
    uint64_t idle = gap > work ? gap - work : 0;

    clock->ticked_at = monotonic;
    if (clock->state == LEASE_CLOCK_OFF) {
        clock->paused_ms += gap;
        return;
    }
    /* The loop's own work is never a stall, or a client could keep every lease from ending. */
    clock->now += gap - idle;
    if (idle > STALL_MS)
        count_stall(clock, STALL_PROCESS, idle);
    else if (clock->state == LEASE_CLOCK_PAUSED)
        clock->paused_ms += idle;
    else
        clock->now += idle;
}

void lease_clock_start(struct lease_clock *clock)
{
    clock->state = LEASE_CLOCK_RUNNING;
    clock->paused_ms = 0;
}

void lease_clock_stop(struct lease_clock *clock)
{
    clock->state = LEASE_CLOCK_OFF;
}

void lease_clock_pause(struct lease_clock *clock)
{
    clock->state = LEASE_CLOCK_PAUSED;
}

void lease_clock_resume(struct lease_clock *clock, enum stall_cause cause, bool outage)
{
    if (outage || clock->paused_ms > STALL_MS)
        count_stall(clock, cause, clock->paused_ms);
    else
        clock->now += clock->paused_ms;
    lease_clock_start(clock);
}
