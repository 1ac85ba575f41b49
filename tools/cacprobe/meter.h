/* The frames of one run, counted from 0: when each begins, and where its bytes go. */
#ifndef TOOLS_CACPROBE_METER_H
#define TOOLS_CACPROBE_METER_H

#include "tools/cacprobe/backlog.h"
#include "tools/cacprobe/settings.h"

struct meter {
    const struct settings *settings;
    struct backlog *backlog;
    int alarm; /* an eventfd that is readable once the run is to stop */
    uint64_t frame_ns;
    uint64_t frames; /* in the whole run; UINT64_MAX for no end */

    uint64_t start_ns; /* of frame 0, on the monotonic clock */
    uint64_t first;    /* its number */
    uint64_t next;     /* every earlier frame has been recorded, or is a gap */
    uint64_t recorded;
};

/* Nanoseconds by which the wall clock is ahead of the monotonic one. */
int64_t wall_clock_lead(void);

/*
 * Frame 0 is the next that begins on the wall clock. That clock is not asked again, so no step of
 * it can repeat a number.
 */
void meter_start(struct meter *meter);

static inline uint64_t meter_time_of(const struct meter *meter, uint64_t frame)
{
    return meter->start_ns + frame * meter->frame_ns;
}

/* The frame under way at a time, or 0 before the start. */
static inline uint64_t meter_frame_at(const struct meter *meter, uint64_t ns)
{
    return ns < meter->start_ns ? 0 : (ns - meter->start_ns) / meter->frame_ns;
}

/* Waits for a monotonic time, or for input on `fd` unless that is −1. False means stop. */
bool meter_wait(const struct meter *meter, uint64_t until_ns, int fd);

/* Each ends frame `next`. Only a fast replay waits for room, and gives false if it is stopped. */
bool meter_record(struct meter *meter, uint64_t bytes);
void meter_skip_to(struct meter *meter, uint64_t frame);

/* Each starts the meter and feeds it to the end. They fail only before the start. */
enum exit_status measure_counters(struct meter *meter, struct error *error);
enum exit_status measure_capture(struct meter *meter, struct error *error);
enum exit_status measure_replay(struct meter *meter, const struct series *series);

/* Reads the file of --replay into frames of `frame` seconds. After success, call trace_clear(). */
bool replay_load(const struct settings *settings, double frame, struct trace *trace,
                 struct error *error);

#endif
