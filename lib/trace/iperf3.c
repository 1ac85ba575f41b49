/*
 * Reads what iperf3 prints with --json or --json-stream. Each reporting interval becomes one sample
 * of the rate, summed over the streams.
 */
#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/trace/lines.h"
#include "lib/trace/samples.h"

/* The text is held in memory. This is 90 minutes of one stream at ten intervals a second. */
#define MAX_JSON_BYTES ((size_t)32 << 20)

/*
 * jansson takes about 110 bytes for each value, and twice that for an object or array, however
 * short their text. So the text is weighed as it is read: 1 for each comma, and 2 for each opening
 * bracket. iperf3's output has over 10 bytes for each unit of weight, even with all blanks removed,
 * and a list of empty objects has 1. FREE_WEIGHT, a megabyte, covers any title or extra data.
 */
#define LEAST_BYTES_PER_WEIGHT 5
#define FREE_WEIGHT 10000

/* A default run has only 10, so with fewer than this the user is told how to get more. */
#define FEW_INTERVALS 100

struct test {
    struct reader *reader;
    struct samples samples;
    const char *key; /* of the sum over the streams, in an interval */
    size_t intervals, omitted;
    double last_length, usual_length;
};

static bool take_interval(struct test *test, json_t *interval)
{
    struct reader *reader = test->reader;
    double start, seconds, bytes;
    int omitted = 0;

    test->intervals++;
    if (!reader->options->column && json_object_get(interval, "sum_bidir_reverse"))
        return refuse(reader, "the test ran both ways; choose one with --column sum or "
                              "--column sum_bidir_reverse");
    if (json_unpack(json_object_get(interval, test->key), "{s:F, s:F, s:F, s?b}", "start", &start,
                    "seconds", &seconds, "bytes", &bytes, "omitted", &omitted) != 0 ||
        fabs(start) > 1e12 || seconds < 0 || bytes < 0 || bytes > 1e30)
        return refuse(reader, "interval %zu lacks a '%s' with a sensible start, seconds and bytes",
                      test->intervals, shown(test->key).text);
    test->omitted += omitted;
    if (omitted || seconds < 1e-9)
        return true;
    test->usual_length = test->last_length;
    test->last_length = seconds;
    return samples_add(reader, &test->samples, start, bytes / seconds, test->intervals);
}

static bool take_document(struct test *test, json_t *document)
{
    const char *event = json_string_value(json_object_get(document, "event"));
    const char *failure = json_string_value(json_object_get(document, "error"));
    json_t *intervals = json_object_get(document, "intervals");

    if (event)
        return strcmp(event, "interval") != 0 ||
               take_interval(test, json_object_get(document, "data"));
    if (failure && !json_array_size(intervals))
        return refuse(test->reader, "iperf3 measured nothing: %s", shown(failure).text);
    if (!json_is_array(intervals))
        return refuse(test->reader, "this JSON has no list of 'intervals', so it is not iperf3's; "
                                    "export other measurements as CSV (ffprobe -of csv)");
    if (test->intervals)
        return refuse(test->reader, "the file holds more than one test; split it");
    if (failure)
        note_warning(test->reader, "iperf3 ended early: %s.", shown(failure).text);
    for (size_t i = 0; i < json_array_size(intervals); i++)
        if (!take_interval(test, json_array_get(intervals, i)))
            return false;
    return true;
}

static bool take_documents(struct test *test, const char *text, size_t length, uint64_t line)
{
    const char *start = text[strspn(text, " \t\n")] == '{' ? NULL : strstr(text, "\n{");
    size_t at = 0;

    /* iperf3's warnings may come first. */
    for (; start && text + at <= start; at++)
        line += text[at] == '\n';
    while (at + strspn(text + at, " \t\n") < length) {
        json_error_t cause;
        json_t *document =
            json_loadb(text + at, length - at,
                       JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, &cause);
        if (!document)
            return refuse_at(test->reader, line + (cause.line > 0 ? cause.line - 1 : 0),
                             "bad JSON: %s", shown(cause.text).text);
        bool taken = take_document(test, document);
        json_decref(document);
        if (!taken)
            return false;
        for (size_t end = at + (size_t)cause.position; at < end; at++)
            line += text[at] == '\n';
    }
    return true;
}

static bool finish(struct test *test)
{
    note(test->reader, "Read %s as iperf3 JSON: '%s' of %zu interval%s", test->reader->name.text,
         shown(test->key).text, test->intervals, plural(test->intervals));
    if (test->omitted)
        note(test->reader, "  skipped %zu that iperf3 omitted", test->omitted);
    if (test->last_length < 0.75 * test->usual_length) {
        note(test->reader, "  skipped the last, which is short");
        test->samples.n--;
    }
    note_warning(test->reader,
                 "iperf3 counts payload only, so the link carried more by the headers.");
    if (test->samples.n < FEW_INTERVALS)
        note_warning(test->reader, "for more frames, run iperf3 with -i 0.1 and a longer -t.");
    return samples_finish(test->reader, &test->samples);
}

/* Sets *text, which the caller frees either way. */
static bool load_text(struct reader *reader, struct lines *lines, char **text, size_t *length)
{
    size_t capacity = 0, weight = 0;
    uint64_t line = lines_number(lines);

    *text = xgrow(NULL, 0, &capacity, 1);
    for (int c; (c = lines_byte(lines)) != EOF;) {
        if (*length == MAX_JSON_BYTES)
            return refuse(reader, "the JSON is over %zu MiB; run iperf3 with a longer --interval",
                          MAX_JSON_BYTES >> 20);
        line += c == '\n';
        weight += c == '{' || c == '[' ? 2 : c == ',';
        if (weight > FREE_WEIGHT + *length / LEAST_BYTES_PER_WEIGHT)
            return refuse_at(reader, line,
                             "this JSON is a mass of tiny or empty values, so it is not iperf3's; "
                             "export other measurements as CSV");
        /* Only titles and host names go beyond ASCII, and they may be in any code page. */
        (*text)[(*length)++] = (char)(c < 0x80 ? c : '?');
        *text = xgrow(*text, *length, &capacity, 1);
    }
    (*text)[*length] = '\0';
    return !lines_failed(lines);
}

bool read_iperf3(struct reader *reader, struct lines *lines)
{
    struct test test = {
        .reader = reader,
        .samples = {.kind = KIND_RATE, .scale = 8},
        .key = reader->options->column ? reader->options->column : "sum",
    };
    size_t length = 0;
    char *text;
    bool read = load_text(reader, lines, &text, &length) &&
                take_documents(&test, text, length, lines_number(lines)) && finish(&test);

    free(text);
    free(test.samples.rows);
    return read;
}
