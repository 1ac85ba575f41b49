/*
 * How many streams of a class a question is about, and of what size: N, NxCOPIES, and either with
 * :RATE after it. Each of the N is one source, whose copies send together.
 */
#ifndef TOOLS_CACPLAN_STREAMS_H
#define TOOLS_CACPLAN_STREAMS_H

#include "lib/admit/steps.h"
#include "lib/config/config.h"
#include "tools/cli/cli.h"
#include "tools/cli/json.h"

/* Far above any real link, and still exact in a double. */
#define STREAMS_MAX_COUNT UINT64_C(1000000000000)

struct streams {
    uint64_t count;
    struct size size;
};

/* Reads --rate and --copies. Without them the size is the class's own. */
bool read_size_options(const struct cli_call *call, struct size *size, struct error *error);

/* Reads N[xCOPIES][:RATE]. What the text leaves out of the size stays as it is. */
bool read_streams(const char *text, struct streams *streams, struct error *error);

static inline bool is_own_size(struct size size)
{
    return size_compare(size, OWN_SIZE) == 0;
}

/* What crosses the link: on a multicast link, one copy. */
struct size size_on(const struct link_config *link, struct size size);

/* A new source: one copy of the class at the size's rate. */
void source_at_rate(struct source *source, const struct class_config *class, struct size size);

/* Such as "cam", or "cam at 2 Mbit/s in 20 copies". The class's name is as it is. Free it. */
char *streams_name(const struct class_config *class, struct size size);

/* The fields `rate`, which is null for the class's own, and `copies`. */
void size_json(struct json *json, struct size size);

#endif
