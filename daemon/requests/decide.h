/*
 * Deciding a request for a reservation, which may take several turns, and granting or refusing it.
 *
 * A request offers one or more choices, and gets the first that fits. One plain stream is decided
 * link by link without touching a mix (ledger/decision.h), which is quickest. Anything else gets a
 * trial (ledger/trial.h). Either may run out of the turn's effort, or need steps priced; the
 * handler then returns, and calls again in a later turn with the same request.
 */
#ifndef DAEMON_REQUESTS_DECIDE_H
#define DAEMON_REQUESTS_DECIDE_H

#include "daemon/requests/request.h"

struct choices {
    size_t n;
    bool names_stream; /* a refusal says which stream it is about */

    /* Makes the reservation for one choice, for the caller to free. It does not fail. */
    struct reservation *(*make)(struct choices *choices, size_t index);
};

/*
 * The first choice that fits in place of `old`, which may be NULL, for the caller to grant at once,
 * or to free if the request only checks. NULL if the request has been refused or has to wait.
 * Either way it sets what the handler returns.
 */
struct reservation *decide(struct request *request, struct choices *choices,
                           const struct reservation *old, enum outcome *outcome);

/* Takes `new` over, and holds it in place of `old`. False if the store has just failed. */
bool grant(struct request *request, struct reservation *old, struct reservation *new);

/* Starts the lease again, with this length, token and precedence. False as for grant(). */
bool renew(struct request *request, struct reservation *held, uint32_t lease_ms, uint64_t token,
           uint8_t precedence);

/* Whether the client may change it. Otherwise the request is denied. */
bool check_own(struct request *request, const struct reservation *held);
void reply_not_held(struct request *request, struct wire_str id);

#endif
