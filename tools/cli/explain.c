#include "tools/cli/explain.h"

#include <inttypes.h>
#include <math.h>

#include "lib/base/units.h"

#define NEGLIGIBLE 1e-30 /* a smaller probability is shown only as "below" this */

struct phrase explain_overflow(bool idle, double overflow, double time_scale)
{
    struct phrase phrase;

    if (idle)
        return (struct phrase){"none, with nothing on the link"};
    if (isnan(overflow))
        return (struct phrase){"not estimated, since these models would take long"};
    if (isnan(time_scale))
        return (struct phrase){"none: this much traffic cannot overflow the buffer"};
    if (overflow >= 1)
        return (struct phrase){"most of the time"};
    int length = snprintf(phrase.text, sizeof phrase.text, "%s %.2g",
                          overflow < NEGLIGIBLE ? "below" : "about", fmax(overflow, NEGLIGIBLE));
    if (time_scale > 0) /* nothing builds up without a buffer */
        snprintf(phrase.text + length, sizeof phrase.text - (size_t)length,
                 ", most likely building up over %s", format_time(time_scale).text);
    return phrase;
}

struct phrase explain_room(uint64_t room)
{
    struct phrase phrase = {"-"};

    if (room != UINT64_MAX)
        snprintf(phrase.text, sizeof phrase.text, "%" PRIu64, room);
    return phrase;
}

void explain_overflow_json(struct json *json, double overflow, double time_scale)
{
    json_number(json, "estimated_overflow", overflow);
    json_number(json, "time_scale", time_scale);
}

static void room_json(struct json *json, const char *policy, uint64_t room)
{
    if (room == UINT64_MAX)
        json_null(json, policy);
    else
        json_count(json, policy, room);
}

void explain_rooms_json(struct json *json, uint64_t additive, uint64_t many_sources)
{
    json_begin_object(json, "room_by_policy");
    room_json(json, "additive", additive);
    room_json(json, "many-sources", many_sources);
    json_end_object(json);
}
