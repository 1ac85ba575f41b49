#include "daemon/base/notify.h"

#include <inttypes.h>
#include <systemd/sd-daemon.h>

#include "lib/base/clock.h"

void notify_ready(void)
{
    sd_notify(0, "READY=1");
}

void notify_reloading(void)
{
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, monotonic_ns() / 1000);
}

void notify_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}

static void on_watchdog(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what, (void)context;
    sd_notify(0, "WATCHDOG=1");
}

struct event *notify_start_watchdog(struct event_base *base)
{
    uint64_t timeout_us;

    if (sd_watchdog_enabled(0, &timeout_us) <= 0)
        return NULL;
    uint64_t every_us = timeout_us / 3; /* systemd asks for a half; this leaves a margin */
    struct event *timer = event_new(base, -1, EV_PERSIST, on_watchdog, NULL);
    event_add(timer, &(struct timeval){every_us / 1000000, every_us % 1000000});
    return timer;
}
