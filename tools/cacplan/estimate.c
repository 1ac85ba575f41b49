#include "tools/cacplan/estimate.h"

#include <inttypes.h>
#include <math.h>
#include <sched.h>
#include <unistd.h>

#include "lib/base/units.h"

/* As long as a person will wait at a terminal. */
#define DEFAULT_SECONDS 5
/* Finer than the traffic of a class is usually known. */
#define DEFAULT_PRECISION 0.05
/* These limits are far above real use, and only catch slips. */
#define MAX_SECONDS (1000 * 3600)
#define MAX_EVENTS UINT64_C(1000000000000000)
#define MAX_THREADS 1024
#define ERASE_LINE "\r\033[K"

const char *const verdict_names[] = {
    [VERDICT_WITHIN] = "within",
    [VERDICT_ABOVE] = "above",
    [VERDICT_TOO_RARE] = "too_rare",
    [VERDICT_UNDECIDED] = "undecided",
};

static const char *const ending_names[] = {
    [ENDING_CERTAIN] = "certainty",
    [ENDING_PRECISION] = "precision",
    [ENDING_EVENTS] = "events",
    [ENDING_TIME] = "time",
};

enum verdict judge(const struct estimate *estimate, double target)
{
    if (estimate->interval.high <= target)
        return VERDICT_WITHIN;
    if (estimate->interval.low > target)
        return VERDICT_ABOVE;
    return estimate->resolution > target ? VERDICT_TOO_RARE : VERDICT_UNDECIDED;
}

static uint64_t usable_cores(void)
{
    cpu_set_t cores;

    if (sched_getaffinity(0, sizeof cores, &cores) != 0)
        return MAX_THREADS; /* there are more than a cpu_set_t holds */
    return (uint64_t)CPU_COUNT(&cores);
}

static bool read_count(const struct cli_call *call, const char *name, uint64_t least, uint64_t most,
                       uint64_t *count, struct error *error)
{
    const char *text = cli_value(call, name);

    return !text || parse_count(text, least, most, count, error) ||
           fail(error, "--%s: %s", name, error->text);
}

bool read_simulation(const struct cli_call *call, struct simulation *simulation,
                     struct error *error)
{
    const char *time = cli_value(call, "time"), *precision = cli_value(call, "precision");
    uint64_t threads = usable_cores();

    *simulation = (struct simulation){.seed = 1, .precision = DEFAULT_PRECISION};
    if (!read_count(call, "seed", 0, UINT64_MAX, &simulation->seed, error) ||
        !read_count(call, "events", 1, MAX_EVENTS, &simulation->events, error) ||
        !read_count(call, "threads", 1, MAX_THREADS, &threads, error))
        return false;
    simulation->threads = threads;
    simulation->seconds = simulation->events ? 0 : DEFAULT_SECONDS;
    if (time && !parse_time(time, &simulation->seconds, error))
        return fail(error, "--time: %s", error->text);
    if (time && (simulation->seconds < 1e-3 || simulation->seconds > MAX_SECONDS))
        return fail(error, "--time: allow from 1ms to %dh", MAX_SECONDS / 3600);
    if (precision && !parse_number(precision, &simulation->precision, error))
        return fail(error, "--precision: %s", error->text);
    if (simulation->precision < 0 || simulation->precision >= 1)
        return fail(error, "--precision: write a fraction from 0 to below 1, such as 0.05 for 5%%");
    return true;
}

static void show_progress(const struct simulation *simulation, const struct estimate *so_far)
{
    double used = 0;

    if (simulation->events)
        used = (double)so_far->events / (double)simulation->events;
    if (simulation->seconds > 0)
        used = fmax(used, so_far->elapsed / simulation->seconds);
    fprintf(stderr, ERASE_LINE "%3.0f%%  %.3g events, overflow from %.2g to %.2g", 100 * used,
            (double)so_far->events, so_far->interval.low, so_far->interval.high);
}

void offer_progress(struct simulation *simulation)
{
    if (isatty(STDERR_FILENO))
        simulation->progress = show_progress;
}

void erase_progress(const struct simulation *simulation)
{
    if (simulation->progress)
        fputs(ERASE_LINE, stderr);
}

void estimate_figures_json(struct json *json, const struct estimate *estimate)
{
    json_number(json, "overflow", estimate->overflow);
    json_begin_array(json, "interval");
    json_number(json, NULL, estimate->interval.low);
    json_number(json, NULL, estimate->interval.high);
    json_end_array(json);
    json_number(json, "loss", estimate->loss);
    json_number(json, "mean_wait", estimate->mean_wait);
}

void estimate_json(struct json *json, const struct estimate *estimate, double target)
{
    estimate_figures_json(json, estimate);
    json_string(json, "verdict", verdict_names[judge(estimate, target)]);
    json_number(json, "resolution", estimate->resolution);
    json_bool(json, "stable", !estimate->unstable);
    json_bool(json, "settled", !estimate->unsettled);
}

void effort_json(struct json *json, const struct simulation *simulation,
                 const struct estimate *estimate)
{
    json_string(json, "ended_by", ending_names[estimate->ending]);
    json_count(json, "seed", simulation->seed);
    json_count(json, "events", estimate->events);
    json_number(json, "simulated_time", estimate->simulated);
}

void print_effort(const struct simulation *simulation, const struct estimate *estimate)
{
    printf("Measured %s of traffic: %.3g events in %.2f s, seed %" PRIu64 ", ended by %s.\n",
           format_time(estimate->simulated).text, (double)estimate->events, estimate->elapsed,
           simulation->seed, ending_names[estimate->ending]);
}
