#include "tools/cacprobe/meter.h"

#include <poll.h>

#include "lib/base/clock.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacprobe/log.h"

#define LEAD_TRIES 3
#define ROOM_WAIT_NS 2000000

/* The quickest of a few tries, since the thread may lose the processor between two readings. */
int64_t wall_clock_lead(void)
{
    uint64_t quickest = UINT64_MAX;
    int64_t lead = 0;

    for (int i = 0; i < LEAD_TRIES; i++) {
        struct timespec wall;
        uint64_t before = monotonic_ns();
        clock_gettime(CLOCK_REALTIME, &wall);
        uint64_t took = monotonic_ns() - before;
        if (took < quickest) {
            quickest = took;
            lead = wall.tv_sec * 1000000000 + wall.tv_nsec - (int64_t)(before + took / 2);
        }
    }
    return lead;
}

void meter_start(struct meter *meter)
{
    const struct settings *settings = meter->settings;

    log_line("sending frames of %s from %s as class '%s' on link '%s'",
             format_time((double)meter->frame_ns / 1e9).text, shown(settings->name).text,
             shown(settings->class_name).text, shown(settings->link).text);
    uint64_t lead = (uint64_t)wall_clock_lead();
    meter->first = (monotonic_ns() + lead) / meter->frame_ns + 1;
    meter->start_ns = meter->first * meter->frame_ns - lead;
    if (settings->first_frame)
        meter->first = settings->first_frame;
}

bool meter_wait(const struct meter *meter, uint64_t until_ns, int fd)
{
    struct pollfd watched[] = {{.fd = meter->alarm, .events = POLLIN},
                               {.fd = fd, .events = POLLIN}};
    uint64_t now = monotonic_ns();

    do {
        uint64_t left = until_ns > now ? until_ns - now : 0;
        struct timespec wait = {(time_t)(left / 1000000000), (long)(left % 1000000000)};
        if (ppoll(watched, 2, &wait, NULL) > 0)
            return watched[0].revents == 0;
    } while ((now = monotonic_ns()) < until_ns);
    return true;
}

bool meter_record(struct meter *meter, uint64_t bytes)
{
    while (
        !backlog_add(meter->backlog, meter->first + meter->next, bytes, !meter->settings->fast)) {
        if (!meter_wait(meter, monotonic_ns() + ROOM_WAIT_NS, -1))
            return false;
    }
    meter->next++;
    meter->recorded++;
    return true;
}

void meter_skip_to(struct meter *meter, uint64_t frame)
{
    if (frame > meter->next)
        meter->next = frame < meter->frames ? frame : meter->frames;
}
