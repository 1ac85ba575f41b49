/* A live capture, whose packets go into frames by the kernel's timestamps. */
#include <pcap/pcap.h>
#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cacprobe/log.h"
#include "tools/cacprobe/meter.h"

#define SNAP_BYTES 128 /* the kernel's filter sees the whole packet all the same */
#define BUFFER_BYTES (16 << 20)
#define HAND_OVER_MS 20  /* the kernel passes on what it has after this long */
#define LAG_NS 200000000 /* a frame stays open for this long after its end */
#define ROUND_NS 20000000
#define ROUND_PACKETS 65536
#define REOPEN_NS 1000000000
#define STEP_NS 100000 /* a larger change in the wall clock's lead is a step */
#define OPEN_FRAMES ((size_t)1 << 17)
#define MIN_FRAME_NS 10000 /* so that the open frames span several lags */
#define SPOILT UINT64_MAX

struct capture {
    struct meter *meter;
    pcap_t *pcap;
    int64_t tick_ns; /* the unit of a timestamp's fraction */
    int64_t lead;
    int64_t present_ns; /* when the clock was last read for a packet */
    unsigned drops;
    uint64_t checked_ns; /* drops and steps until then are known */
    uint64_t newest_ns;  /* of the packets read */
    struct trouble dropped, steps;
    uint64_t bytes[OPEN_FRAMES]; /* a ring, from the meter's next frame on */
};

static enum exit_status activate(pcap_t *pcap, const struct settings *settings, struct error *error)
{
    static const pcap_direction_t ways[] = {
        [DIRECTION_TX] = PCAP_D_OUT, [DIRECTION_RX] = PCAP_D_IN, [DIRECTION_BOTH] = PCAP_D_INOUT};
    char cause[PCAP_ERRBUF_SIZE];

    pcap_set_snaplen(pcap, SNAP_BYTES);
    pcap_set_buffer_size(pcap, BUFFER_BYTES);
    pcap_set_timeout(pcap, HAND_OVER_MS);
    pcap_set_promisc(pcap, settings->promiscuous);
    pcap_set_tstamp_precision(pcap, PCAP_TSTAMP_PRECISION_NANO);
    int status = pcap_activate(pcap);
    if (status >= 0 && pcap_setdirection(pcap, ways[settings->direction]) == 0 &&
        pcap_setnonblock(pcap, 1, cause) == 0)
        return EXIT_DONE;
    error_set(error, "cannot capture on %s: %s%s", shown(settings->name).text,
              shown(*pcap_geterr(pcap) ? pcap_geterr(pcap) : pcap_statustostr(status)).text,
              status == PCAP_ERROR_PERM_DENIED ? "; that takes CAP_NET_RAW" : "");
    return EXIT_UNABLE;
}

/* Even an empty filter is set, since that is what makes the kernel cut packets short. */
static bool set_filter(pcap_t *pcap, const char *filter, struct error *error)
{
    struct bpf_program program;
    int status = pcap_compile(pcap, &program, filter ? filter : "", 1, PCAP_NETMASK_UNKNOWN);

    if (status == 0) {
        status = pcap_setfilter(pcap, &program);
        pcap_freecode(&program);
    }
    return status == 0 || fail(error, "--filter: %s", shown(pcap_geterr(pcap)).text);
}

static enum exit_status open_capture(struct capture *capture, struct error *error)
{
    const struct settings *settings = capture->meter->settings;
    char cause[PCAP_ERRBUF_SIZE];
    pcap_t *pcap = pcap_create(settings->name, cause);

    if (!pcap) {
        error_set(error, "cannot capture on %s: %s", shown(settings->name).text, shown(cause).text);
        return EXIT_UNABLE;
    }
    enum exit_status status = activate(pcap, settings, error);
    if (status == EXIT_DONE && !set_filter(pcap, settings->reading.filter, error))
        status = EXIT_BAD_INPUT;
    if (status != EXIT_DONE) {
        pcap_close(pcap);
        return status;
    }
    capture->pcap = pcap;
    capture->tick_ns = pcap_get_tstamp_precision(pcap) == PCAP_TSTAMP_PRECISION_NANO ? 1 : 1000;
    capture->drops = 0;
    capture->lead = wall_clock_lead();
    capture->checked_ns = monotonic_ns();
    return EXIT_DONE;
}

static void count_packet(u_char *context, const struct pcap_pkthdr *header, const u_char *data)
{
    struct capture *capture = (struct capture *)context;
    const struct meter *meter = capture->meter;
    int64_t ns =
        header->ts.tv_sec * 1000000000 + header->ts.tv_usec * capture->tick_ns - capture->lead;

    (void)data;
    /* Only a step of the wall clock puts a packet in the future. */
    if (ns > capture->present_ns)
        capture->present_ns = (int64_t)monotonic_ns() + STEP_NS;
    if (ns > capture->present_ns || ns < (int64_t)meter_time_of(meter, meter->next) ||
        ns >= (int64_t)meter_time_of(meter, meter->next + OPEN_FRAMES))
        return;
    uint64_t *bytes = &capture->bytes[meter_frame_at(meter, (uint64_t)ns) % OPEN_FRAMES];
    if (*bytes != SPOILT)
        *bytes += header->len;
    capture->newest_ns = (uint64_t)ns;
}

/* Makes a gap of every open frame up to the one under way. */
static void start_afresh(struct capture *capture)
{
    for (size_t i = 0; i < OPEN_FRAMES; i++)
        capture->bytes[i] = 0;
    meter_skip_to(capture->meter, meter_frame_at(capture->meter, monotonic_ns()) + 1);
}

/* The kernel tells only how many it dropped, so all frames since the last check are in doubt. */
static void check_drops(struct capture *capture)
{
    const struct meter *meter = capture->meter;
    uint64_t frame = meter_frame_at(meter, capture->checked_ns);
    struct pcap_stat stats;

    capture->checked_ns = monotonic_ns();
    if (pcap_stats(capture->pcap, &stats) != 0 || stats.ps_drop == capture->drops) {
        trouble_absent(&capture->dropped);
        return;
    }
    uint64_t last = meter_frame_at(meter, monotonic_ns());
    for (frame = frame > meter->next ? frame : meter->next;
         frame <= last && frame < meter->next + OPEN_FRAMES; frame++)
        capture->bytes[frame % OPEN_FRAMES] = SPOILT;
    trouble_seen(&capture->dropped, stats.ps_drop - capture->drops,
                 "the kernel dropped captured packets; leaving a gap");
    capture->drops = stats.ps_drop;
}

/* Packets stamped before a step may be read after it, and then fall up to a lag too late. */
static void check_clock(struct capture *capture)
{
    struct meter *meter = capture->meter;
    int64_t lead = wall_clock_lead();
    uint64_t now = monotonic_ns();

    if (llabs(lead - capture->lead) > STEP_NS) {
        trouble_seen(&capture->steps, 1, "the wall clock stepped; leaving a gap");
        capture->lead = lead;
        start_afresh(capture);
        meter_skip_to(meter, meter_frame_at(meter, monotonic_ns() + LAG_NS) + 1);
    } else if (meter_frame_at(meter, now + LAG_NS) >= meter->next + OPEN_FRAMES) {
        log_line("warning: the capture was held up for too long; leaving a gap");
        start_afresh(capture);
    }
    trouble_absent(&capture->steps);
}

static void close_frames(struct capture *capture, uint64_t until_ns)
{
    struct meter *meter = capture->meter;

    while (meter->next < meter->frames && meter->next < meter_frame_at(meter, until_ns)) {
        uint64_t *bytes = &capture->bytes[meter->next % OPEN_FRAMES];
        if (*bytes == SPOILT)
            meter_skip_to(meter, meter->next + 1);
        else
            meter_record(meter, *bytes);
        *bytes = 0;
    }
}

/* False if the capture has failed. */
static bool read_round(struct capture *capture)
{
    uint64_t now = monotonic_ns();

    check_clock(capture);
    int n = pcap_dispatch(capture->pcap, ROUND_PACKETS, count_packet, (u_char *)capture);
    if (n < 0)
        return false;
    check_drops(capture);
    check_clock(capture);
    /* Unless the buffer was found empty, only the time up to the newest packet has been seen. */
    uint64_t seen = n == 0 || capture->newest_ns > now ? now : capture->newest_ns;
    close_frames(capture, seen > LAG_NS ? seen - LAG_NS : 0);
    return true;
}

/* False if the run ended first. */
static bool reopen(struct capture *capture)
{
    struct meter *meter = capture->meter;
    struct error ignored;

    log_line("warning: the capture on %s failed: %s; leaving a gap",
             shown(meter->settings->name).text, shown(pcap_geterr(capture->pcap)).text);
    pcap_close(capture->pcap);
    capture->pcap = NULL;
    while (!capture->pcap && meter->next < meter->frames &&
           meter_wait(meter, monotonic_ns() + REOPEN_NS, -1)) {
        if (open_capture(capture, &ignored) == EXIT_DONE)
            log_line("capturing on %s again", shown(meter->settings->name).text);
        start_afresh(capture);
    }
    return capture->pcap != NULL;
}

enum exit_status measure_capture(struct meter *meter, struct error *error)
{
    if (meter->frame_ns < MIN_FRAME_NS) {
        error_set(error, "a capture cannot make frames under 10 us");
        return EXIT_BAD_INPUT;
    }
    struct capture *capture = xcalloc(1, sizeof *capture);
    capture->meter = meter;
    capture->dropped.name = "packets dropped";
    capture->steps.name = "steps of the clock";
    enum exit_status status = open_capture(capture, error);

    if (status == EXIT_DONE)
        meter_start(meter);
    while (capture->pcap && meter->next < meter->frames &&
           meter_wait(meter, monotonic_ns() + ROUND_NS, pcap_get_selectable_fd(capture->pcap)) &&
           (read_round(capture) || reopen(capture)))
        continue;
    if (capture->pcap)
        pcap_close(capture->pcap);
    free(capture);
    return status;
}
