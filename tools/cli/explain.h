/*
 * The words and JSON in which cacctl and cacplan explain a link's overflow and room. NAN and
 * UINT64_MAX stand for "unknown".
 */
#ifndef TOOLS_CLI_EXPLAIN_H
#define TOOLS_CLI_EXPLAIN_H

#include "tools/cli/json.h"

struct phrase {
    char text[128];
};

/* An idle link carries no connection, not even a background one. */
struct phrase explain_overflow(bool idle, double overflow, double time_scale);
struct phrase explain_room(uint64_t room);

void explain_overflow_json(struct json *json, double overflow, double time_scale);
void explain_rooms_json(struct json *json, uint64_t additive, uint64_t many_sources);

#endif
