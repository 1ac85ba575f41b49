/*
 * Checking a path against the jitter of its links, by the rule of lib/admit/path.h. A link without
 * the key is not checked. It is told of the jitter that it would have needed, and says so once in
 * the log and from then on to whoever inspects it.
 */
#ifndef DAEMON_LEDGER_JITTER_H
#define DAEMON_LEDGER_JITTER_H

#include "daemon/ledger/network.h"

/* The first link of a path whose jitter is too short. */
struct short_jitter {
    size_t hop;
    size_t queue;
    double needed; /* seconds */
};

/* For a stream of the class over `n` links, in the order of travel. `found` may be NULL. */
bool jitter_allows(struct network *network, uint16_t class_id, const uint16_t *link_ids, size_t n,
                   struct short_jitter *found);

/* For a refusal or a warning: "set jitter to ... and buffer to ...", which keeps the planned wait.
 */
struct advice {
    char text[100];
};

struct advice jitter_advice(const struct hop *hop, double needed);

#endif
