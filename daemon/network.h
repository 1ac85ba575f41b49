/* A configuration made ready for decisions: numbered links and classes, and a mix on each link. */
#ifndef DAEMON_NETWORK_H
#define DAEMON_NETWORK_H

#include "daemon/numbering.h"
#include "daemon/prices.h"
#include "lib/admit/mix.h"
#include "lib/config/config.h"

struct link {
    const struct link_config *config;
    uint16_t *places; /* by class id: the class's number in the mix, or NO_ID */

    /* These change, and belong to the event loop. Everything else any thread may read. */
    struct mix *mix;
    uint64_t reservations;
    bool draining;
};

struct network {
    struct config *config;
    struct numbering class_names;
    struct numbering link_names;
    uint16_t *class_ids;           /* in the file's order */
    uint16_t *link_ids;            /* in the file's order */
    const struct source **sources; /* by class id */
    struct link *links;            /* by link id */
    struct price_list prices;
};

/*
 * Takes `config` over, and prices every class on every link, which is slow. Ids and unchanged
 * tariffs come from `before`, which may be NULL. The links start empty. NULL if told to stop.
 */
struct network *network_new(struct config *config, const struct network *before,
                            const atomic_bool *stop);
void network_free(struct network *network);

/* NULL if there is none of that name. */
struct link *network_link(const struct network *network, struct wire_str name);
const struct source *network_source(const struct network *network, struct wire_str name);

/* The i-th link of the file. */
static inline struct link *network_link_at(const struct network *network, size_t i)
{
    return &network->links[network->link_ids[i]];
}

/* The name of the class at `place` in a link's mix. */
const char *network_class_at(const struct network *network, const struct link *link, size_t place);

/* Where a class is in a link's mix, or NO_ID. */
uint16_t network_place(const struct network *network, const struct link *link, const char *class);

#endif
