#include "daemon/ledger/jitter.h"

#include <stdio.h>

#include "daemon/base/log.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

struct advice jitter_advice(const struct hop *hop, double needed)
{
    struct quantity jitter = format_at_least(format_time, needed);
    struct advice advice;

    snprintf(advice.text, sizeof advice.text, "set jitter to %s and buffer to %s", jitter.text,
             format_at_least(format_time, needed + hop->buffer - hop->jitter).text);
    return advice;
}

static void note_unmet(struct link *link, size_t queue, double needed)
{
    const struct link_config *config = link->config;

    if (link->unmet_jitter[queue] == 0)
        log_limited_warning("link %s%s%s: its promise is not assured behind other links, which "
                            "bunch the traffic; %s",
                            shown(config->name).text, config->queues ? ", queue " : "",
                            shown(link_queue_name(config, queue)).text,
                            jitter_advice(&link->hops[queue], needed).text);
    link->unmet_jitter[queue] = needed;
}

bool jitter_allows(struct network *network, uint16_t class_id, const uint16_t *link_ids, size_t n,
                   struct short_jitter *found)
{
    const struct hop *hops[WIRE_MAX_PATH];
    bool allows = true;

    for (size_t i = 0; n > 1 && i < n; i++) {
        struct link *link = &network->links[link_ids[i]];
        size_t queue = link_queue_of(link->config, link->places[class_id]);
        hops[i] = &link->hops[queue];
        double needed = path_jitter_needed(hops, i);
        if (!hops[i]->has_jitter && needed > link->unmet_jitter[queue])
            note_unmet(link, queue, needed);
        if (!hops[i]->has_jitter || jitter_covers(hops[i]->jitter, needed) || !allows)
            continue;
        allows = false;
        if (found)
            *found = (struct short_jitter){i, queue, needed};
    }
    return allows;
}
