#include "daemon/base/name_set.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static bool is_before(struct wire_str a, struct wire_str b)
{
    return a.length != b.length ? a.length < b.length : memcmp(a.data, b.data, a.length) < 0;
}

/* Where the name is, or would go. */
static size_t position_of(const struct name_set *set, struct wire_str name)
{
    size_t low = 0, high = set->n;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (is_before(set->names[middle], name))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void name_set_put(struct name_set *set, struct wire_str name, bool present)
{
    size_t at = position_of(set, name);

    if (present == (at < set->n && wire_str_equal(set->names[at], name)))
        return;
    if (present) {
        set->names = xgrow(set->names, set->n, &set->capacity, sizeof name);
        memmove(&set->names[at + 1], &set->names[at], (set->n++ - at) * sizeof name);
        set->names[at] = (struct wire_str){xmemdup(name.data, name.length), name.length};
    } else {
        free((void *)set->names[at].data);
        memmove(&set->names[at], &set->names[at + 1], (--set->n - at) * sizeof name);
    }
}

void name_set_clear(struct name_set *set)
{
    for (size_t i = 0; i < set->n; i++)
        free((void *)set->names[i].data);
    free(set->names);
    *set = (struct name_set){0};
}
