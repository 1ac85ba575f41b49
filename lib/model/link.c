#include "lib/model/link.h"

#include <math.h>

const char *const policy_names[POLICY_COUNT] = {
    [POLICY_ADDITIVE] = "additive",
};

double link_theta(const struct link_spec *link)
{
    return link->buffer > 0 ? -log(link->overflow) / link->buffer : INFINITY;
}

bool link_spec_equal(const struct link_spec *a, const struct link_spec *b)
{
    return a->capacity == b->capacity && a->buffer == b->buffer && a->overflow == b->overflow &&
           a->policy == b->policy;
}
