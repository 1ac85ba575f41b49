#include "lib/model/link.h"

#include <math.h>

const char *const policy_names[POLICY_COUNT] = {
    [POLICY_ADDITIVE] = "additive",
    [POLICY_MANY_SOURCES] = "many-sources",
};

double link_theta(const struct link_spec *link)
{
    return link->buffer > 0 ? -log(link->overflow) / link->buffer : INFINITY;
}

int link_spec_compare(const struct link_spec *a, const struct link_spec *b)
{
    if (a->capacity != b->capacity)
        return a->capacity < b->capacity ? -1 : 1;
    if (a->buffer != b->buffer)
        return a->buffer < b->buffer ? -1 : 1;
    if (a->overflow != b->overflow)
        return a->overflow < b->overflow ? -1 : 1;
    if (a->only_buckets != b->only_buckets)
        return a->only_buckets - b->only_buckets;
    return (int)a->policy - (int)b->policy;
}
