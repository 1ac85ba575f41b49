/* cacplan generate: a synthetic series, drawn from a class with the simulator's sources. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/config/config.h"
#include "lib/simulator/simulation.h"
#include "lib/simulator/traffic.h"
#include "lib/trace/trace.h"
#include "tools/cacplan/commands.h"
#include "tools/cacplan/scenario.h"
#include "tools/cli/json.h"

/* An hour of the default frames of 40 ms. */
#define DEFAULT_FRAMES 90000
/* Far more connections than any link carries. */
#define MAX_COUNT UINT64_C(1000000000)
#define MAX_EVENTS 1e10 /* about five minutes of work */
/* From a microsecond, in which measurements count their frames, to a day. */
#define MIN_FRAME 1e-6
#define MAX_FRAME 86400

struct request {
    const struct class_config *class;
    uint64_t count, frames, seed;
    double frame;
};

static bool read_class(struct request *request, const struct config *config, const char *text,
                       struct error *error)
{
    const char *equals = strrchr(text, '=');

    request->count = 1;
    request->class = config_find_class(config, text);
    if (request->class)
        return true;
    char *name = xasprintf("%.*s", (int)(equals ? (size_t)(equals - text) : strlen(text)), text);
    request->class = equals ? config_find_class(config, name) : NULL;
    if (!request->class)
        error_set(error, "there is no class '%s'", shown(name).text);
    free(name);
    return request->class && (parse_count(equals + 1, 1, MAX_COUNT, &request->count, error) ||
                              fail(error, "%s: %s", shown(text).text, error->text));
}

static bool read_length(struct request *request, const struct cli_call *call, struct error *error)
{
    const char *time = cli_value(call, "time"), *frames = cli_value(call, "frames");
    double seconds;

    request->frames = DEFAULT_FRAMES;
    if (time && frames)
        return fail(error, "give --time or --frames, not both");
    if (frames && !parse_count(frames, 1, TRACE_MAX_FRAMES, &request->frames, error))
        return fail(error, "--frames: %s", error->text);
    if (!time)
        return true;
    if (!parse_time(time, &seconds, error))
        return fail(error, "--time: %s", error->text);
    double count = round(seconds / request->frame);
    if (count < 1 || count > TRACE_MAX_FRAMES)
        return fail(error, "--time: that is %.3g frames of %s; allow from 1 to %zu", count,
                    format_time(request->frame).text, TRACE_MAX_FRAMES);
    request->frames = (uint64_t)count;
    return true;
}

static bool read_request(struct request *request, const struct cli_call *call,
                         const struct config *config, struct error *error)
{
    const char *frame = cli_value(call, "frame"), *seed = cli_value(call, "seed");

    if (!read_class(request, config, call->operands[0], error))
        return false;
    uint32_t frame_us = request->class->refit.frame_us;
    request->frame = frame_us ? frame_us / 1e6 : TRACE_DEFAULT_FRAME;
    request->seed = 1;
    if (frame && !parse_time(frame, &request->frame, error))
        return fail(error, "--frame: %s", error->text);
    if (request->frame < MIN_FRAME || request->frame > MAX_FRAME)
        return fail(error, "--frame: allow from 1us to 24h");
    if (seed && !parse_count(seed, 0, UINT64_MAX, &request->seed, error))
        return fail(error, "--seed: %s", error->text);
    if (call->json && cli_value(call, "plain"))
        return fail(error, "give --plain or --json, not both");
    return read_length(request, call, error);
}

static bool check_size(const struct request *request, const struct population *population,
                       struct error *error)
{
    double phased = 0, events = 0;

    for (size_t i = 0; i < population->n_groups; i++) {
        const struct group *group = &population->groups[i];
        if (group->copies > SIMULATION_MAX_POOLED)
            return fail(error, "that is %g copies of one source; at most %g can be drawn",
                        group->copies, SIMULATION_MAX_POOLED);
        phased += group_is_phased(group) ? group->copies : 0;
        events += group->copies * group->events * request->frame * (double)request->frames;
    }
    if (phased > SIMULATION_MAX_PHASED)
        return fail(error,
                    "that is %.0f periodic, Bernoulli and bucket sources; at most %d can be drawn",
                    phased, SIMULATION_MAX_PHASED);
    if (events > MAX_EVENTS)
        return fail(error,
                    "that takes %.3g packets and changes of state, and the limit is %g; ask for "
                    "less time or fewer connections",
                    events, MAX_EVENTS);
    return true;
}

static double bits_until(struct traffic *traffic, struct random *random, double until)
{
    struct step steps[256];
    double bits = 0;

    for (size_t n; (n = traffic_draw(traffic, random, until, steps, COUNT_OF(steps))) > 0;) {
        for (size_t i = 0; i < n; i++)
            bits += steps[i].gap * steps[i].inflow + steps[i].packet;
    }
    return bits;
}

/* The fewest that write every multiple of the frame, down to picoseconds. */
static int decimals_of(double frame)
{
    int decimals = 0;

    for (; decimals < 12 && fabs(frame - round(frame)) > 1e-12 * frame; decimals++)
        frame *= 10;
    return decimals;
}

static void begin_json(struct json *json, const struct request *request)
{
    json_begin_object(json, NULL);
    json_string(json, "class", request->class->name);
    json_count(json, "connections", request->count);
    json_number(json, "frame", request->frame);
    json_count(json, "seed", request->seed);
    json_begin_array(json, "bytes");
}

static void print_series(const struct cli_call *call, const struct request *request,
                         struct traffic *traffic)
{
    struct ziggurat ziggurat = ziggurat_new();
    struct random random = random_new(request->seed, 0, &ziggurat);
    struct json json = {.out = stdout};
    bool timed = !call->json && !cli_value(call, "plain");
    int decimals = decimals_of(request->frame);
    double owed = 0; /* the part of a byte that rounding has left for the next frame */

    if (call->json)
        begin_json(&json, request);
    if (timed)
        puts("time (s),bytes");
    traffic_start(traffic, &random);
    for (uint64_t i = 0; i < request->frames && !ferror(stdout); i++) {
        owed += bits_until(traffic, &random, (double)(i + 1) * request->frame) / 8;
        double bytes = owed >= 0.5 ? round(owed) : 0;
        owed -= bytes;
        if (timed)
            printf("%.*f,", decimals, (double)i * request->frame);
        if (call->json)
            json_number(&json, NULL, bytes);
        else
            printf("%.0f\n", bytes);
    }
    if (call->json) {
        json_end_array(&json);
        json_end_object(&json);
    }
}

static bool generate(const struct cli_call *call, const struct config *config, struct error *error)
{
    struct request request;

    if (!read_request(&request, call, config, error))
        return false;
    struct population population =
        population_new(&(struct connections){&request.class->source, request.count}, 1);
    bool possible = check_size(&request, &population, error);
    if (possible) {
        struct traffic *traffic = traffic_new(&population);
        print_series(call, &request, traffic);
        traffic_free(traffic);
    }
    population_clear(&population);
    return possible;
}

int run_generate(const struct cli_call *call)
{
    struct error error;
    struct config *config = load_network(call, &error);
    bool done = config && generate(call, config, &error);

    config_free(config);
    return done ? EXIT_DONE : cli_fail(call, EXIT_BAD_INPUT, "%s", error.text);
}
