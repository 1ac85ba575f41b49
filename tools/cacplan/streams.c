#include "tools/cacplan/streams.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

/* As many as one stream of a request can have. */
#define MAX_COPIES UINT32_MAX

/* In whole bit/s, as a request has it. */
static bool read_rate(const char *text, uint64_t *rate, struct error *error)
{
    double value;

    if (!parse_rate(text, &value, error))
        return false;
    *rate = (uint64_t)llround(value);
    return value >= 1 || fail(error, "'%s' is below 1 bit/s", shown(text).text);
}

bool read_size_options(const struct cli_call *call, struct size *size, struct error *error)
{
    const char *rate = cli_value(call, "rate"), *copies = cli_value(call, "copies");

    *size = OWN_SIZE;
    if (rate && !read_rate(rate, &size->rate, error))
        return fail(error, "--rate: %s", error->text);
    return !copies || parse_count(copies, 1, MAX_COPIES, &size->copies, error) ||
           fail(error, "--copies: %s", error->text);
}

bool read_streams(const char *text, struct streams *streams, struct error *error)
{
    char *whole = xstrdup(text), *rate = whole, *copies = strsep(&rate, ":");
    const char *count = strsep(&copies, "x");
    bool read = parse_count(count, 0, STREAMS_MAX_COUNT, &streams->count, error) &&
                (!copies || parse_count(copies, 1, MAX_COPIES, &streams->size.copies, error)) &&
                (!rate || read_rate(rate, &streams->size.rate, error));

    free(whole);
    return read;
}

struct size size_on(const struct link_config *link, struct size size)
{
    return (struct size){size.rate, link->multicast ? 1 : size.copies};
}

void source_at_rate(struct source *source, const struct class_config *class, struct size size)
{
    source_copy(source, &class->source);
    if (size.rate > 0)
        source_scale_rates(source, source_mean(&class->source), (double)size.rate);
}

char *streams_name(const struct class_config *class, struct size size)
{
    char *name = size.rate > 0
                     ? xasprintf("%s at %s", class->name, format_rate((double)size.rate).text)
                     : xstrdup(class->name);

    if (size.copies == 1)
        return name;
    char *longer = xasprintf("%s in %" PRIu64 " copies", name, size.copies);
    free(name);
    return longer;
}

void size_json(struct json *json, struct size size)
{
    json_number(json, "rate", size.rate > 0 ? (double)size.rate : NAN);
    json_count(json, "copies", size.copies);
}
