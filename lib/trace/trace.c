#include "lib/trace/trace.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

bool trace_read_stream(struct trace *trace, FILE *stream, const char *name,
                       const struct trace_options *options, struct error *error)
{
    struct series *series = &trace->series;
    size_t capacity = 0;
    char line[256], *end;

    *trace = (struct trace){.series.frame = options->frame ? options->frame : TRACE_DEFAULT_FRAME};
    while (series->n < TRACE_MAX_FRAMES && fgets(line, sizeof line, stream)) {
        double bits = 8 * strtod(line, &end);
        if (end == line || end[strspn(end, " \r\n")] || !(bits >= 0 && bits < 1e30)) {
            trace_clear(trace);
            return fail(error, "%s: a line is not one number", shown(name).text);
        }
        series->bits = xgrow(series->bits, series->n, &capacity, sizeof *series->bits);
        series->bits[series->n++] = bits;
        trace->mean += bits;
    }
    if (!series->n)
        return fail(error, "%s: the file is empty", shown(name).text);
    trace->mean /= series->n * series->frame;
    return true;
}

bool trace_read(struct trace *trace, const char *path, const struct trace_options *options,
                struct error *error)
{
    if (strcmp(path, "-") == 0)
        return trace_read_stream(trace, stdin, "standard input", options, error);

    FILE *stream = fopen(path, "rbe");
    if (!stream)
        return fail(error, "%s: cannot read it: %s", shown(path).text, strerror(errno));
    bool read = trace_read_stream(trace, stream, path, options, error);
    fclose(stream);
    return read;
}

void trace_clear(struct trace *trace)
{
    for (size_t i = 0; i < trace->n_notes; i++)
        free(trace->notes[i].text);
    free(trace->notes);
    free(trace->series.bits);
    *trace = (struct trace){0};
}
