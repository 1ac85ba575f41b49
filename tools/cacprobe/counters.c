/*
 * Measures by an interface's byte counters, which are read over netlink at each edge of a frame. A
 * frame's bytes are the difference between the readings at its two edges.
 */
#include <errno.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stddef.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/text.h"
#include "lib/trace/counter_wrap.h"
#include "tools/cacprobe/log.h"
#include "tools/cacprobe/measurement.h"

/* A thread cannot be woken reliably within a tenth of a shorter frame. */
#define MIN_FRAME_NS 1000000

/*
 * A reading may be a tenth of a frame late. A later one would move too much into the wrong frame.
 */
#define LATE_DIVISOR 10

struct reading {
    int index; /* another one means that the interface was made anew */
    uint64_t rx, tx;
};

struct counters {
    int fd;
    const char *name;
    int failure; /* the errno last logged */
    struct warning late, resets;
};

/* Each of the next two returns 0 or an errno. */
static int parse_link(const struct nlmsghdr *header, ssize_t size, struct reading *reading)
{
    const struct ifinfomsg *link = NLMSG_DATA(header);

    if (size < (ssize_t)NLMSG_LENGTH(sizeof *link) || header->nlmsg_len > size)
        return EPROTO;
    if (header->nlmsg_type == NLMSG_ERROR) {
        int failure = -((const struct nlmsgerr *)NLMSG_DATA(header))->error;
        return failure ? failure : EPROTO;
    }
    int left = (int)IFLA_PAYLOAD(header);
    for (const struct rtattr *field = IFLA_RTA(link); RTA_OK(field, left);
         field = RTA_NEXT(field, left)) {
        struct rtnl_link_stats64 stats;
        size_t needed = offsetof(struct rtnl_link_stats64, rx_errors);
        if (field->rta_type != IFLA_STATS64 || RTA_PAYLOAD(field) < needed)
            continue;
        memcpy(&stats, RTA_DATA(field), needed);
        *reading = (struct reading){link->ifi_index, stats.rx_bytes, stats.tx_bytes};
        return 0;
    }
    return ENODATA;
}

/* Unlike /sys, netlink answers for the network namespace that the process is in. */
static int ask_kernel(const struct counters *counters, struct reading *reading)
{
    struct {
        struct nlmsghdr header;
        struct ifinfomsg link;
        struct rtattr field;
        char name[IFNAMSIZ];
    } request = {.header = {sizeof request, RTM_GETLINK, NLM_F_REQUEST},
                 .field = {RTA_LENGTH(IFNAMSIZ), IFLA_IFNAME}};
    union {
        struct nlmsghdr header;
        char bytes[32768];
    } reply;

    snprintf(request.name, sizeof request.name, "%s", counters->name);
    if (send(counters->fd, &request, sizeof request, 0) < 0)
        return errno;
    /* The kernel has answered by the time that send() returns. */
    ssize_t size = recv(counters->fd, &reply, sizeof reply, MSG_DONTWAIT);
    return size < 0 ? errno : parse_link(&reply.header, size, reading);
}

static bool read_in_time(struct counters *counters, uint64_t deadline_ns, struct reading *reading)
{
    int failure = ask_kernel(counters, reading);
    bool late = monotonic_ns() > deadline_ns;

    if (failure && failure != counters->failure)
        log_line("warning: cannot read the counters of %s: %s; leaving a gap",
                 shown(counters->name).text, strerror(failure));
    if (!failure && counters->failure)
        log_line("reading the counters of %s again", shown(counters->name).text);
    counters->failure = failure;
    if (late)
        warning_raise(&counters->late, 1, "the counters were read late; leaving a gap");
    warning_expire(&counters->late);
    warning_expire(&counters->resets);
    return !failure && !late;
}

static bool bytes_between(const struct reading *before, const struct reading *now,
                          enum direction direction, uint64_t *bytes)
{
    uint64_t rx = 0, tx = 0;
    bool known = before->index == now->index &&
                 (direction == DIRECTION_TX || counter_advance(before->rx, now->rx, &rx)) &&
                 (direction == DIRECTION_RX || counter_advance(before->tx, now->tx, &tx));

    *bytes = rx + tx;
    return known;
}

/* A frame counts only if the readings at both of its edges came in time. */
static void watch(struct measurement *run, struct counters *counters)
{
    struct reading before = {0};
    bool has_before = false;

    for (uint64_t edge = 0; run->next < run->frames; edge++) {
        struct reading now = {0};
        uint64_t due = frame_start_ns(run, edge), bytes;
        if (!measurement_wait(run, due, -1))
            return;
        bool timely = read_in_time(counters, due + run->frame_ns / LATE_DIVISOR, &now);
        if (timely && has_before) {
            if (bytes_between(&before, &now, run->settings->direction, &bytes))
                measurement_record(run, bytes);
            else
                warning_raise(&counters->resets, 1, "the counters were reset; leaving a gap");
        }
        if (!timely && frame_at(run, monotonic_ns()) > edge)
            edge = frame_at(run, monotonic_ns());
        measurement_skip_to(run, edge);
        before = now;
        has_before = timely;
    }
}

enum exit_status measure_counters(struct measurement *run, struct error *error)
{
    struct counters counters = {
        .name = run->settings->name, .late.name = "late readings", .resets.name = "resets"};
    struct reading trial;

    if (run->frame_ns < MIN_FRAME_NS) {
        error_set(error, "counters cannot be read for frames under 1 ms; use --capture");
        return EXIT_BAD_INPUT;
    }
    counters.fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    int failure = counters.fd < 0 ? errno : ask_kernel(&counters, &trial);
    if (failure) {
        error_set(error, "cannot read the counters of %s: %s", shown(counters.name).text,
                  strerror(failure));
    } else {
        prctl(PR_SET_TIMERSLACK, 1UL);
        measurement_start(run);
        watch(run, &counters);
    }
    if (counters.fd >= 0)
        close(counters.fd);
    return failure ? EXIT_UNABLE : EXIT_DONE;
}
