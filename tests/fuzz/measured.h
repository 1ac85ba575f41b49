/* What must hold after reading any bytes as measurements. */
#ifndef TESTS_FUZZ_MEASURED_H
#define TESTS_FUZZ_MEASURED_H

#include <assert.h>
#include <math.h>
#include <string.h>

#include "lib/trace/trace.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void assert_one_line(const char *text)
{
    for (; *text; text++)
        assert((unsigned char)*text >= ' ');
}

static inline void fuzz_measurements(const uint8_t *data, size_t size,
                                     const struct trace_options *options)
{
    FILE *stream = size ? fmemopen((void *)data, size, "r") : NULL;
    struct error error = {0};
    struct trace trace;

    if (!stream)
        return;
    if (trace_read_stream(&trace, stream, "fuzz.in", options, &error)) {
        const struct series *series = &trace.series;
        assert(series->n > trace.missing && series->n <= TRACE_MAX_FRAMES);
        assert(series->frame > 0 && isfinite(trace.mean) && trace.mean >= 0);
        for (size_t i = 0; i < series->n; i++)
            assert(!(series->bits[i] < 0));
        for (size_t i = 0; i < trace.n_notes; i++)
            assert_one_line(trace.notes[i].text);
        trace_clear(&trace);
    } else {
        assert(strstr(error.text, "fuzz.in"));
        assert_one_line(error.text);
    }
    fclose(stream);
}

#endif
