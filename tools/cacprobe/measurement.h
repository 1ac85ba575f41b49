/*
 * One run of the probe, as the three sources of traffic see it. Its frames are counted from 0. This
 * module says when each begins, waits for that time, and records a frame or leaves it as a gap.
 */
#ifndef TOOLS_CACPROBE_MEASUREMENT_H
#define TOOLS_CACPROBE_MEASUREMENT_H

#include "tools/cacprobe/send_queue.h"
#include "tools/cacprobe/settings.h"

struct measurement {
    const struct settings *settings;
    struct send_queue *queue;
    int stop_fd; /* an eventfd that is readable once the run is to stop */
    uint64_t frame_ns;
    uint64_t frames; /* in the whole run; UINT64_MAX for no end */

    uint64_t start_ns; /* of frame 0, on the monotonic clock */
    uint64_t first;    /* the number that the daemon gets for frame 0 */
    uint64_t next;     /* every earlier frame has been recorded, or is a gap */
    uint64_t recorded;
};

/* Nanoseconds by which the wall clock is ahead of the monotonic one. */
int64_t wall_clock_offset(void);

/*
 * Frame 0 is the next that begins on the wall clock. That clock is not asked again, so no step of
 * it can repeat a number.
 */
void measurement_start(struct measurement *run);

static inline uint64_t frame_start_ns(const struct measurement *run, uint64_t frame)
{
    return run->start_ns + frame * run->frame_ns;
}

/* The frame under way at a time, or 0 before the start. */
static inline uint64_t frame_at(const struct measurement *run, uint64_t ns)
{
    return ns < run->start_ns ? 0 : (ns - run->start_ns) / run->frame_ns;
}

/* Waits for a monotonic time, or for input on `fd` unless that is −1. False means stop. */
bool measurement_wait(const struct measurement *run, uint64_t until_ns, int fd);

/* Ends frame `next` with these bytes. Only a fast replay waits for room; false if it is stopped. */
bool measurement_record(struct measurement *run, uint64_t bytes);
/* Leaves the frames from `next` up to, but not including, `frame` as a gap. */
void measurement_skip_to(struct measurement *run, uint64_t frame);

/* Each starts the run and records frames until its end. They fail only before the start. */
enum exit_status measure_counters(struct measurement *run, struct error *error);
enum exit_status measure_capture(struct measurement *run, struct error *error);
enum exit_status measure_replay(struct measurement *run, const struct series *series);

/* Reads the file of --replay into frames of `frame` seconds. After success, call trace_clear(). */
bool replay_load(const struct settings *settings, double frame, struct trace *trace,
                 struct error *error);

#endif
