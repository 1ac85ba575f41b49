/* A configuration made ready for decisions: numbered links and classes, and a mix on each link. */
#ifndef DAEMON_NETWORK_H
#define DAEMON_NETWORK_H

#include "daemon/access.h"
#include "daemon/numbering.h"
#include "daemon/prices.h"
#include "lib/admit/sharing.h"
#include "lib/config/config.h"

struct link {
    const struct link_config *config;
    uint16_t *places; /* by class id: the class's number in the mix, or NO_ID if not reservable */
    uint16_t background_id; /* or NO_ID */

    /* These change, and belong to the event loop. Everything else any thread may read. */
    struct mix *mix;       /* with the background's one connection */
    struct meter **meters; /* by place; NULL until there is one */
    struct sharing sharing;
    uint64_t reservations;
    bool draining;
};

struct network {
    struct config *config;
    struct numbering class_names;
    struct numbering link_names;
    uint16_t *class_ids;                 /* in the file's order */
    uint16_t *link_ids;                  /* in the file's order */
    const struct class_config **classes; /* by class id */
    struct link *links;                  /* by link id */
    struct price_list prices;
    uint64_t digest;       /* of the configuration */
    struct access *access; /* its own, once the caller has set it */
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
const struct class_config *network_class(const struct network *network, struct wire_str name);

/* The i-th link of the file. */
static inline struct link *network_link_at(const struct network *network, size_t i)
{
    return &network->links[network->link_ids[i]];
}

/* Where any class of the link is in its mix, the background's too, or else NO_ID. Takes NO_ID. */
static inline uint16_t link_place(const struct link *link, uint16_t class_id)
{
    if (class_id == NO_ID)
        return NO_ID;
    return class_id == link->background_id ? (uint16_t)link->config->background
                                           : link->places[class_id];
}

/* The connections of the class at `place`, background aside. */
static inline uint64_t link_reserved(const struct link *link, size_t place)
{
    return mix_count(link->mix, place) - (place == link->config->background);
}

/* Takes over a hold on the tariff. */
void link_set_tariff(struct link *link, uint16_t class_id, struct tariff *tariff);

/* The tariff of the configuration's model, whichever is in force. */
const struct tariff *network_declared(const struct network *network, const struct link *link,
                                      uint16_t class_id);

/* The name of the class at `place` in a link's mix. */
const char *network_class_at(const struct network *network, const struct link *link, size_t place);

/* Where a class is in a link's mix, or NO_ID. */
uint16_t network_place(const struct network *network, const struct link *link, const char *class);

#endif
