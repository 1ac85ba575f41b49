/*
 * Deciding whether a request fits the links of its path. The rules themselves are in lib/admit;
 * this adds what only the daemon knows: drains, forced requests, and the reservation that MODIFY
 * replaces.
 */
#ifndef DAEMON_LEDGER_DECISION_H
#define DAEMON_LEDGER_DECISION_H

#include "daemon/ledger/reservation.h"

/* What a request asks of one link. */
struct demand {
    uint16_t place; /* of the class */
    uint32_t count;
    bool forced;
    uint16_t old_place; /* what it would replace on this link; old_count is 0 if nothing */
    uint32_t old_count;
    size_t path_length;
};

/* `old` is the reservation that would be replaced, or NULL. */
struct demand demand_on(const struct network *network, uint16_t link_id, const struct terms *terms,
                        const struct reservation *old);

/*
 * Fills in `refusal`, unless that is NULL, if the link does not admit. With an `effort` that runs
 * out, the answer is false and means nothing. The link is left as it was.
 */
bool link_admits(const struct link *link, const struct demand *demand, struct effort *effort,
                 struct refusal *refusal);

/* Whether what the link holds no longer fits. False if the `effort`, which may be NULL, runs out.
 */
bool link_overbooked(const struct link *link, struct effort *effort);

#endif
