/*
 * Measures by a live capture. Each packet goes into the frame of its kernel timestamp. Packets
 * reach the probe late and in blocks, so frames stay open in a ring for a while after they end.
 */
#include <pcap/pcap.h>
#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cacprobe/log.h"
#include "tools/cacprobe/measurement.h"

/* Only lengths are needed. The kernel's filter sees the whole packet all the same. */
#define SNAP_BYTES 128

/* Room for about 80,000 packets while the probe is not scheduled. */
#define BUFFER_BYTES (16 << 20)
#define BUFFER_TIMEOUT_MS 20 /* the kernel passes on what it has after this long */

/* A frame stays open for ten buffer timeouts after its end, so that all of its packets are in. */
#define CLOSE_DELAY_NS 200000000

/* Drops and the clock are checked at least this often, and after at most this many packets. */
#define ROUND_NS 20000000
#define ROUND_PACKETS 65536

/* Between attempts to open a capture that failed, each of which allocates the buffer. */
#define REOPEN_NS 1000000000

/* A larger change in the wall clock's offset is a step, and not the error of reading two clocks. */
#define STEP_NS 100000

/* The ring spans 1.3 s of the shortest frames, which is several times CLOSE_DELAY_NS. */
#define OPEN_FRAMES ((size_t)1 << 17)
#define MIN_FRAME_NS 10000
#define GAP UINT64_MAX

struct capture {
    struct measurement *run;
    pcap_t *pcap;
    int64_t tick_ns; /* the unit of a timestamp's fraction */
    int64_t clock_offset;
    int64_t present_ns; /* when the clock was last read for a packet */
    unsigned drops;
    uint64_t checked_ns; /* drops and steps until then are known */
    uint64_t newest_ns;  /* of the packets read */
    struct warning dropped, steps;
    uint64_t bytes[OPEN_FRAMES]; /* a ring, from the run's next frame on; GAP if not known */
};

static enum exit_status activate(pcap_t *pcap, const struct settings *settings, struct error *error)
{
    static const pcap_direction_t ways[] = {
        [DIRECTION_TX] = PCAP_D_OUT, [DIRECTION_RX] = PCAP_D_IN, [DIRECTION_BOTH] = PCAP_D_INOUT};
    char cause[PCAP_ERRBUF_SIZE];

    pcap_set_snaplen(pcap, SNAP_BYTES);
    pcap_set_buffer_size(pcap, BUFFER_BYTES);
    pcap_set_timeout(pcap, BUFFER_TIMEOUT_MS);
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
    const struct settings *settings = capture->run->settings;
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
    capture->clock_offset = wall_clock_offset();
    capture->checked_ns = monotonic_ns();
    return EXIT_DONE;
}

static void count_packet(u_char *context, const struct pcap_pkthdr *header, const u_char *data)
{
    struct capture *capture = (struct capture *)context;
    const struct measurement *run = capture->run;
    int64_t ns = header->ts.tv_sec * 1000000000 + header->ts.tv_usec * capture->tick_ns -
                 capture->clock_offset;

    (void)data;
    /* Only a step of the wall clock puts a packet in the future. */
    if (ns > capture->present_ns)
        capture->present_ns = (int64_t)monotonic_ns() + STEP_NS;
    if (ns > capture->present_ns || ns < (int64_t)frame_start_ns(run, run->next) ||
        ns >= (int64_t)frame_start_ns(run, run->next + OPEN_FRAMES))
        return;
    uint64_t *bytes = &capture->bytes[frame_at(run, (uint64_t)ns) % OPEN_FRAMES];
    if (*bytes != GAP)
        *bytes += header->len;
    capture->newest_ns = (uint64_t)ns;
}

/* Makes a gap of every open frame up to the one under way. */
static void discard_open_frames(struct capture *capture)
{
    for (size_t i = 0; i < OPEN_FRAMES; i++)
        capture->bytes[i] = 0;
    measurement_skip_to(capture->run, frame_at(capture->run, monotonic_ns()) + 1);
}

/* The kernel tells only how many it dropped, so all frames since the last check are in doubt. */
static void check_drops(struct capture *capture)
{
    const struct measurement *run = capture->run;
    uint64_t frame = frame_at(run, capture->checked_ns);
    struct pcap_stat stats;

    capture->checked_ns = monotonic_ns();
    if (pcap_stats(capture->pcap, &stats) != 0 || stats.ps_drop == capture->drops) {
        warning_expire(&capture->dropped);
        return;
    }
    uint64_t last = frame_at(run, monotonic_ns());
    for (frame = frame > run->next ? frame : run->next;
         frame <= last && frame < run->next + OPEN_FRAMES; frame++)
        capture->bytes[frame % OPEN_FRAMES] = GAP;
    warning_raise(&capture->dropped, stats.ps_drop - capture->drops,
                  "the kernel dropped captured packets; leaving a gap");
    capture->drops = stats.ps_drop;
}

/* Packets stamped before a step of the clock may be read after it, for up to CLOSE_DELAY_NS. */
static void check_clock(struct capture *capture)
{
    struct measurement *run = capture->run;
    int64_t clock_offset = wall_clock_offset();
    uint64_t now = monotonic_ns();

    if (llabs(clock_offset - capture->clock_offset) > STEP_NS) {
        warning_raise(&capture->steps, 1, "the wall clock stepped; leaving a gap");
        capture->clock_offset = clock_offset;
        discard_open_frames(capture);
        measurement_skip_to(run, frame_at(run, monotonic_ns() + CLOSE_DELAY_NS) + 1);
    } else if (frame_at(run, now + CLOSE_DELAY_NS) >= run->next + OPEN_FRAMES) {
        log_line("warning: the capture was held up for too long; leaving a gap");
        discard_open_frames(capture);
    }
    warning_expire(&capture->steps);
}

static void close_frames(struct capture *capture, uint64_t until_ns)
{
    struct measurement *run = capture->run;

    while (run->next < run->frames && run->next < frame_at(run, until_ns)) {
        uint64_t *bytes = &capture->bytes[run->next % OPEN_FRAMES];
        if (*bytes == GAP)
            measurement_skip_to(run, run->next + 1);
        else
            measurement_record(run, *bytes);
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
    close_frames(capture, seen > CLOSE_DELAY_NS ? seen - CLOSE_DELAY_NS : 0);
    return true;
}

/* False if the run ended first. */
static bool reopen(struct capture *capture)
{
    struct measurement *run = capture->run;
    struct error ignored;

    log_line("warning: the capture on %s failed: %s; leaving a gap",
             shown(run->settings->name).text, shown(pcap_geterr(capture->pcap)).text);
    pcap_close(capture->pcap);
    capture->pcap = NULL;
    while (!capture->pcap && run->next < run->frames &&
           measurement_wait(run, monotonic_ns() + REOPEN_NS, -1)) {
        if (open_capture(capture, &ignored) == EXIT_DONE)
            log_line("capturing on %s again", shown(run->settings->name).text);
        discard_open_frames(capture);
    }
    return capture->pcap != NULL;
}

enum exit_status measure_capture(struct measurement *run, struct error *error)
{
    if (run->frame_ns < MIN_FRAME_NS) {
        error_set(error, "a capture cannot make frames under 10 us");
        return EXIT_BAD_INPUT;
    }
    struct capture *capture = xcalloc(1, sizeof *capture);
    capture->run = run;
    capture->dropped.name = "packets dropped";
    capture->steps.name = "steps of the clock";
    enum exit_status status = open_capture(capture, error);

    if (status == EXIT_DONE)
        measurement_start(run);
    while (
        capture->pcap && run->next < run->frames &&
        measurement_wait(run, monotonic_ns() + ROUND_NS, pcap_get_selectable_fd(capture->pcap)) &&
        (read_round(capture) || reopen(capture)))
        continue;
    if (capture->pcap)
        pcap_close(capture->pcap);
    free(capture);
    return status;
}
