/*
 * Measures by an interface's byte counters, which are read over netlink at each edge of a frame. A
 * frame's bytes are the difference between the readings at its two edges.
 */
#include <math.h>
#include <sys/prctl.h>

#include "lib/base/clock.h"
#include "lib/trace/counter_wrap.h"
#include "tools/cacprobe/interface.h"
#include "tools/cacprobe/log.h"
#include "tools/cacprobe/measurement.h"

/* A thread cannot be woken reliably within a tenth of a shorter frame. */
#define MIN_FRAME_NS 1000000

/*
 * A reading may be a tenth of a frame late. A later one would move too much into the wrong frame.
 */
#define LATE_DIVISOR 10

struct counters {
    struct interface *interface;
    struct counter_history rx, tx;
    struct warning late, resets;
};

static bool read_in_time(struct counters *counters, uint64_t deadline_ns,
                         struct interface_reading *reading)
{
    *reading = interface_read(counters->interface);
    bool late = monotonic_ns() > deadline_ns;

    if (late)
        warning_raise(&counters->late, 1, "the counters were read late; leaving a gap");
    warning_expire(&counters->late);
    warning_expire(&counters->resets);
    return !late;
}

/* False, with a warning, if the counters do not tell all of the traffic between the readings. */
static bool bytes_between(struct counters *counters, const struct interface_reading *before,
                          const struct interface_reading *now, uint64_t *bytes)
{
    if (!interface_stayed_up(counters->interface, before, now)) {
        counters->rx = counters->tx = (struct counter_history){0};
        return false;
    }
    long double counted = counter_step(&counters->rx, before->rx_bytes, now->rx_bytes) +
                          counter_step(&counters->tx, before->tx_bytes, now->tx_bytes);
    if (isnan(counted)) {
        warning_raise(&counters->resets, 1, "the counters were reset; leaving a gap");
        return false;
    }
    *bytes = (uint64_t)fminl(counted, INT64_MAX);
    return !interface_dropped(counters->interface, before, now);
}

/* A frame counts only if the readings at both of its edges came in time. */
static void watch(struct measurement *run, struct counters *counters)
{
    struct interface_reading before = {0}, now;
    bool has_before = false;

    for (uint64_t edge = 0; run->next < run->frames; edge++) {
        uint64_t due = frame_start_ns(run, edge), bytes;
        if (!measurement_wait(run, due, -1))
            return;
        bool timely = read_in_time(counters, due + run->frame_ns / LATE_DIVISOR, &now);
        if (timely && has_before && bytes_between(counters, &before, &now, &bytes))
            measurement_record(run, bytes);
        if (!timely && frame_at(run, monotonic_ns()) > edge)
            edge = frame_at(run, monotonic_ns());
        measurement_skip_to(run, edge);
        before = now;
        has_before = timely;
    }
}

enum exit_status measure_counters(struct measurement *run, struct error *error)
{
    struct counters counters = {.late.name = "late readings", .resets.name = "resets"};

    if (run->frame_ns < MIN_FRAME_NS) {
        error_set(error, "counters cannot be read for frames under 1 ms; use --capture");
        return EXIT_BAD_INPUT;
    }
    counters.interface = interface_open(run->settings, error);
    if (!counters.interface)
        return EXIT_UNABLE;
    prctl(PR_SET_TIMERSLACK, 1UL);
    measurement_start(run);
    watch(run, &counters);
    interface_close(counters.interface);
    return EXIT_DONE;
}
