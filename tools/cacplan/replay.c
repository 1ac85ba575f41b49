#include "tools/cacplan/replay.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/simulator/replay.h"
#include "tools/cli/reading.h"

/* Frames longer than so many buffers, as times at the link's capacity, get a warning. */
#define COARSE_FRAME 10

/* The TRACE of TRACE=N, if that is a file and no class; or NULL. */
static char *file_in(const struct scenario *scenario, const char *operand)
{
    const char *equals = strrchr(operand, '=');

    if (!equals)
        return NULL;
    char *name = xasprintf("%.*s", (int)(equals - operand), operand);
    if (!config_find_class(scenario->config, name) && access(name, F_OK) == 0)
        return name;
    free(name);
    return NULL;
}

static bool check_no_file_options(const struct cli_call *call, struct error *error)
{
    static const struct cli_option options[] = {READING_OPTIONS};

    for (size_t i = 0; i < COUNT_OF(options); i++) {
        if (cli_value(call, options[i].name))
            return fail(error, "--%s goes with --replay FILE", options[i].name);
    }
    return call->n_operands > 1 || has_paths(call) ||
           fail(error, "simulate needs CLASS=N... or --replay FILE after the link");
}

bool check_no_replay(const struct cli_call *call, const char *subject, struct error *error)
{
    if (cli_value(call, "replay"))
        return fail(error, "--replay takes one link without queues, and not %s", subject);
    return check_no_file_options(call, error);
}

static bool find_file(struct recording *recording, const struct cli_call *call,
                      const struct scenario *scenario, struct error *error)
{
    const char *path = cli_value(call, "replay"), *count = cli_value(call, "copies");
    const char *place = "--copies";

    recording->path = path ? xstrdup(path) : NULL;
    for (size_t i = 1; i < call->n_operands && !recording->path; i++) {
        recording->path = file_in(scenario, call->operands[i]);
        if (!recording->path)
            continue;
        if (count)
            return fail(error, "give the number of copies once: as TRACE=N, or with --copies");
        place = call->operands[i];
        count = strrchr(place, '=') + 1;
    }
    if (!recording->path)
        return check_no_file_options(call, error);
    if (cli_value(call, "rate"))
        return fail(error, "--rate goes with classes, and not with a replay");
    if (call->n_operands > (path ? 1 : 2))
        return fail(error, "a replay takes one file, and no class beside it");
    return !count || parse_count(count, 1, REPLAY_MAX_COPIES, &recording->copies, error) ||
           fail(error, "%s: %s", shown(place).text, error->text);
}

/* A file that does not tell of single packets counts packets of the mtu, as a fluid does. */
static void add_overhead(struct trace *trace, const struct link_spec *link)
{
    double factor = 1 + link->overhead / (trace->mean_packet > 0 ? trace->mean_packet : link->mtu);

    for (size_t i = 0; i < trace->series.n; i++)
        trace->series.bits[i] *= factor;
    trace->mean *= factor;
}

bool recording_open(struct recording *recording, const struct cli_call *call,
                    const struct scenario *scenario, struct error *error)
{
    double buffer = scenario->spec.buffer / scenario->spec.capacity;
    struct trace trace;

    *recording = (struct recording){.copies = 1};
    if (!find_file(recording, call, scenario, error))
        return false;
    if (!recording->path)
        return true;
    if (!read_measurements(call, recording->path, &trace, error))
        return false;
    add_overhead(&trace, &scenario->spec);
    recording->trace = trace;
    if (trace.series.frame > COARSE_FRAME * buffer)
        fprintf(stderr,
                "Warning: frames of %s hide the bursts that fill a buffer of %s, so the figures "
                "may be far too low.\n",
                format_time(trace.series.frame).text, format_time(buffer).text);
    return true;
}

void recording_clear(struct recording *recording)
{
    free(recording->path);
    if (recording->trace.series.bits)
        trace_clear(&recording->trace);
}

void recording_print(const struct recording *recording)
{
    const struct trace *trace = &recording->trace;

    if (!recording->path)
        return;
    printf("Replaying %" PRIu64 " %s of %s: %zu frames of %s, mean %s\n", recording->copies,
           recording->copies == 1 ? "copy" : "copies", shown(recording->path).text,
           trace->series.n - trace->missing, format_time(trace->series.frame).text,
           format_rate(trace->mean).text);
    if (trace->missing)
        printf("Gaps are cut out: %zu, of %s in all\n", trace->gaps,
               format_time((double)trace->missing * trace->series.frame).text);
}

void recording_json(const struct recording *recording, struct json *json)
{
    const struct trace *trace = &recording->trace;

    if (!recording->path)
        return;
    json_begin_object(json, "replay");
    json_string(json, "file", recording->path);
    json_count(json, "copies", recording->copies);
    json_number(json, "frame", trace->series.frame);
    json_count(json, "frames", trace->series.n - trace->missing);
    json_count(json, "missing", trace->missing);
    json_number(json, "mean", trace->mean);
    json_end_object(json);
}
