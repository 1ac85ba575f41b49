/* A file of measured traffic, or the sum of shifted copies of it, as if it were happening now. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/simulator/random.h"
#include "tools/cacprobe/meter.h"
#include "tools/cli/reading.h"

#define MAX_BYTES 1e19
#define LEAST_WAIT_NS 5000000
#define UNWATCHED_ADDITIONS 100000 /* between two looks at the alarm */

/* A frame with a gap in it is a gap, and a part of one at the end is left out. */
static void join_frames(struct series *series, size_t factor)
{
    series->n /= factor;
    series->frame *= (double)factor;
    for (size_t i = 0; i < series->n; i++) {
        double bits = 0;
        for (size_t j = 0; j < factor; j++)
            bits += series->bits[i * factor + j];
        series->bits[i] = bits;
    }
}

/* In a sum of many copies, nearly every frame would meet a gap in one of them. */
static void cut_gaps(struct series *series)
{
    size_t kept = 0;

    for (size_t i = 0; i < series->n; i++) {
        if (!isnan(series->bits[i]))
            series->bits[kept++] = series->bits[i];
    }
    series->n = kept;
}

static bool reframe(struct series *series, const struct settings *settings, double frame,
                    struct error *error)
{
    double factor = round(frame / series->frame);

    if (factor < 1 || fabs(factor * series->frame - frame) > 1e-6 * frame)
        return fail(error, "the class takes frames of %s, which frames of %s do not add up to",
                    format_time(frame).text, format_time(series->frame).text);
    join_frames(series, (size_t)factor);
    if (settings->copies)
        cut_gaps(series);
    for (size_t i = 0; i < series->n; i++) {
        if (!isnan(series->bits[i]))
            return true;
    }
    return fail(error, "%s does not fill one frame of %s", shown(settings->name).text,
                format_time(frame).text);
}

bool replay_load(const struct settings *settings, double frame, struct trace *trace,
                 struct error *error)
{
    struct trace_options options = settings->reading;

    if (options.frame == 0)
        options.frame = frame;
    if (!read_measurements_with(&options, settings->name, trace, error))
        return settings->reading.frame == 0 && fail(error, "%s (the class takes frames of %s)",
                                                    error->text, format_time(frame).text);
    if (reframe(&trace->series, settings, frame, error))
        return true;
    trace_clear(trace);
    return false;
}

/* NAN for a gap. */
static double next_bits(const struct series *series, size_t *places, size_t copies)
{
    double bits = 0;

    for (size_t i = 0; i < copies; i++) {
        bits += series->bits[places[i]];
        places[i] = places[i] + 1 < series->n ? places[i] + 1 : 0;
    }
    return bits;
}

/* Until the next frame is over. False if the run is to stop. */
static bool await_frame(const struct meter *meter, size_t copies)
{
    bool look = meter->next % (UNWATCHED_ADDITIONS / (copies + 100) + 1) == 0;

    if (!meter->settings->fast) {
        uint64_t now = monotonic_ns(), due = meter_time_of(meter, meter->next + 1);
        if (due > now)
            return meter_wait(meter, due > now + LEAST_WAIT_NS ? due : now + LEAST_WAIT_NS, -1);
    }
    return !look || meter_wait(meter, 0, -1);
}

enum exit_status measure_replay(struct meter *meter, const struct series *series)
{
    const struct settings *settings = meter->settings;
    struct random random = random_new(settings->seed, 0, NULL);
    size_t copies = settings->copies ? settings->copies : 1;
    size_t *places = xcalloc(copies, sizeof *places);
    double owed = 0; /* the part of a byte that rounding has left for the next frame */

    for (size_t i = 0; i < settings->copies; i++)
        places[i] = random_bits(&random) % series->n;
    if (!settings->loop && meter->frames > series->n)
        meter->frames = series->n;
    meter_start(meter);
    while (meter->next < meter->frames && await_frame(meter, copies)) {
        double bits = next_bits(series, places, copies);
        if (isnan(bits)) {
            meter_skip_to(meter, meter->next + 1);
            continue;
        }
        owed = fmin(owed + bits / 8, MAX_BYTES);
        double bytes = fmax(round(owed), 0);
        owed -= bytes;
        if (!meter_record(meter, (uint64_t)bytes))
            break;
    }
    free(places);
    return EXIT_DONE;
}
