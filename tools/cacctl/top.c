/* top: the links again and again, on a screen or as a stream of frames. */
#include <errno.h>
#include <locale.h>

#include "lib/base/clock.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/top_screen.h"

#define LEAST_INTERVAL_MS 10 /* each frame asks the daemon for every link */
#define PLAIN_COLUMNS 100    /* the width when the output is not a terminal */

struct plan {
    bool live;
    uint32_t interval_ms;
    uint64_t count; /* 0: for ever */
};

/* A connection that has ended is made again at once, so a restart between frames loses none. */
static int fetch(struct exchange *exchange, struct frame *frame)
{
    int status = frame_fetch(frame, exchange->cac);

    if (status >= CAC_OK || status == CAC_TIMED_OUT)
        return status;
    status = cac_connect(exchange->cac, cli_value(exchange->call, "socket"));
    return status == CAC_OK ? frame_fetch(frame, exchange->cac) : status;
}

static int print_frame(struct exchange *exchange, const struct frame *frame, int status,
                       struct canvas canvas)
{
    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (exchange->call->json) {
        frame_write_json(frame, &exchange->json);
    } else {
        frame_draw(frame, &canvas, NULL);
        putchar('\n');
    }
    return EXIT_DONE;
}

static uint64_t next_frame_at(const struct plan *plan)
{
    return monotonic_ns() + plan->interval_ms * UINT64_C(1000000);
}

static int stream(struct exchange *exchange)
{
    const struct plan *plan = exchange->argument;
    struct frame frame = {0};
    int exit_status;

    for (uint64_t n = 1;; n++) {
        uint64_t next = next_frame_at(plan);
        struct timespec until = {(time_t)(next / 1000000000), (long)(next % 1000000000)};
        exit_status = print_frame(exchange, &frame, fetch(exchange, &frame),
                                  (struct canvas){PLAIN_COLUMNS, SIZE_MAX, false, ""});
        if (n == plan->count || exit_status == EXIT_REFUSED || fflush(stdout) != 0)
            break;
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
            continue;
        if (exit_status == EXIT_DONE && !exchange->call->json)
            putchar('\n');
    }
    frame_clear(&frame);
    return exit_status;
}

static int watch(struct exchange *exchange)
{
    const struct plan *plan = exchange->argument;
    enum screen_event event = SCREEN_TIME_UP;
    struct frame frame = {0};
    int status = CAC_OK, exit_status = EXIT_DONE;

    screen_open();
    for (uint64_t n = 1; event != SCREEN_QUIT; n++) {
        uint64_t next = next_frame_at(plan);
        status = fetch(exchange, &frame);
        if (n == plan->count || status == CAC_DENIED)
            break;
        do {
            screen_show(&frame, status == CAC_OK ? NULL : cac_message(exchange->cac));
        } while ((event = screen_wait(next)) == SCREEN_STALE);
    }
    screen_close();
    /* The last frame of a count stays in view. */
    if (event != SCREEN_QUIT)
        exit_status = print_frame(exchange, &frame, status, screen_canvas());
    frame_clear(&frame);
    return exit_status;
}

int run_top(const struct cli_call *call)
{
    bool live = !call->json && screen_is_available();
    struct plan plan = {live, 1000, live ? 0 : 1};
    const char *count = cli_value(call, "count");
    struct error error;

    if (!option_milliseconds(call, "interval", &plan.interval_ms))
        return EXIT_BAD_INPUT;
    if (plan.interval_ms < LEAST_INTERVAL_MS)
        return cli_fail(call, EXIT_BAD_INPUT, "--interval: give at least %dms", LEAST_INTERVAL_MS);
    if (count && !parse_count(count, 0, UINT32_MAX, &plan.count, &error))
        return cli_fail(call, EXIT_BAD_INPUT, "--count: %s", error.text);
    setlocale(LC_CTYPE, "C.UTF-8"); /* names are UTF-8, and wcwidth() goes by the locale */
    return exchange_run(call, TIMEOUT_SHORT, live ? watch : stream, &plan);
}
