#include "daemon/metrics/text_format.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

static void put(struct wire_writer *out, const char *text)
{
    wire_put_bytes(out, text, strlen(text));
    if (out->failed)
        out_of_memory();
}

char *metric_label(const char *key, const char *name)
{
    struct wire_writer out = {0};

    put(&out, key);
    put(&out, "=\"");
    for (size_t left = strlen(name), size; left > 0; name += size, left -= size) {
        uint32_t character;
        char escape[8];
        size = utf8_decode(name, left, &character);
        if (size == 0 || !character_is_plain(character) || strncmp(name, "\\x", 2) == 0) {
            snprintf(escape, sizeof escape, "\\\\x%02x", (unsigned char)*name);
            put(&out, escape);
            size = 1;
            continue;
        }
        if (character == '\\' || character == '"')
            put(&out, "\\");
        wire_put_bytes(&out, name, size);
    }
    put(&out, "\"");
    char *label = xasprintf("%.*s", (int)out.length, (const char *)out.data);
    wire_writer_free(&out);
    return label;
}

void metric_family(struct wire_writer *out, const char *name, const char *type, const char *help)
{
    const char *parts[] = {"# HELP ", name, " ", help, "\n# TYPE ", name, " ", type, "\n"};

    for (size_t i = 0; i < COUNT_OF(parts); i++)
        put(out, parts[i]);
}

void metric_sample(struct wire_writer *out, const char *name, const char *const *labels,
                   double value)
{
    char number[32];

    put(out, name);
    for (size_t i = 0; labels && labels[i]; i++) {
        put(out, i == 0 ? "{" : ",");
        put(out, labels[i]);
    }
    if (isinf(value))
        snprintf(number, sizeof number, "%cInf\n", value > 0 ? '+' : '-');
    else if (fabs(value) < 0x1p63 && value == floor(value))
        snprintf(number, sizeof number, "%" PRId64 "\n", (int64_t)value);
    else
        snprintf(number, sizeof number, "%.15g\n", value);
    put(out, labels ? "} " : " ");
    put(out, number);
}

void metric_gauge(struct wire_writer *out, const char *name, const char *help, double value)
{
    metric_family(out, name, "gauge", help);
    metric_sample(out, name, NULL, value);
}

void metric_counter(struct wire_writer *out, const char *name, const char *help, uint64_t value)
{
    metric_family(out, name, "counter", help);
    metric_sample(out, name, NULL, (double)value);
}

void metric_histogram(struct wire_writer *out, const char *name, const char *help,
                      const struct histogram *histogram)
{
    uint64_t count = 0;

    metric_family(out, name, "histogram", help);
    for (size_t i = 0; i <= HISTOGRAM_BOUNDS; i++) {
        char bound[32] = "le=\"+Inf\"";
        if (i < HISTOGRAM_BOUNDS)
            snprintf(bound, sizeof bound, "le=\"%g\"", (double)histogram_bounds_ns[i] / 1e9);
        count += histogram->counts[i];
        put(out, name);
        metric_sample(out, "_bucket", LABELS(bound), (double)count);
    }
    put(out, name);
    metric_sample(out, "_sum", NULL, histogram->sum);
    put(out, name);
    metric_sample(out, "_count", NULL, (double)count);
}
