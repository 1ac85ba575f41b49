/* The `owners` section: quotas on what each owner may hold. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/config/reader.h"

#define EXAMPLE "{reservations: 100, rate: 50Mbit/s}"

static bool read_quota(const struct field *entry, struct owner_quota *quota)
{
    const char *const *keys[] = {KEYS("reservations", "rate")};

    if (!field_is_map(*entry, "a quota such as " EXAMPLE ", or {} for none") ||
        !field_check_keys(entry, keys, COUNT_OF(keys)))
        return false;
    struct field reservations = field_get(entry, "reservations"), rate = field_get(entry, "rate");
    *quota = (struct owner_quota){.reservations = UINT64_MAX, .rate = INFINITY};
    return (!reservations.node || field_count(reservations, 0, UINT32_MAX, &quota->reservations)) &&
           (!rate.node || field_rate_or_zero(rate, &quota->rate));
}

bool read_owners(struct config *config, struct field section)
{
    if (!section.node || node_is_null(section.node) ||
        (section.node->kind == NODE_MAP && section.node->n == 0))
        return true;
    if (!field_is_named_map(&section, CONFIG_MAX_OWNERS, "pbx: " EXAMPLE))
        return false;
    config->owners = xcalloc(section.node->n, sizeof *config->owners);
    for (size_t i = 0; i < section.node->n; i++) {
        struct field entry = field_pair(&section, i);
        struct owner_quota quota;
        if (!read_quota(&entry, &quota))
            return false;
        if (strcmp(entry.place.key, "*") == 0) {
            config->other_owners = xmemdup(&quota, sizeof quota);
            continue;
        }
        quota.name = xstrdup(entry.place.key);
        config->owners[config->n_owners++] = quota;
    }
    qsort(config->owners, config->n_owners, sizeof *config->owners, owner_compare);
    return true;
}
