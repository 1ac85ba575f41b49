/*
 * The requests that make, change and end reservations. Each reads its terms, asks the ledger
 * whether they fit, and changes the ledger. Storing the change is the committer's work.
 */
#include "daemon/base/log.h"
#include "daemon/requests/handlers.h"
#include "lib/base/text.h"

static bool read_terms(struct request *request, bool needs_id, struct terms *terms)
{
    struct wire_admission admission;
    struct error error;

    wire_get_admission(&request->body, &admission);
    if (!request_read_whole(request))
        return false;
    if (!admission_check(&admission, needs_id, &error)) {
        reply_error(&request->reply, WIRE_MALFORMED, "%s", error.text);
        return false;
    }
    if (!terms_resolve(terms, &admission, request->ledger->network, &error)) {
        reply_error(&request->reply, WIRE_UNKNOWN_NAME, "%s", error.text);
        return false;
    }
    terms->identity = wire_str_of(request->client->peer.identity);
    terms->forced = request->flags & FORCES;
    return true;
}

static bool check_id(struct request *request, struct wire_str id)
{
    if (id.length == 0)
        reply_error(&request->reply, WIRE_MALFORMED, "the id is empty");
    return id.length > 0;
}

static bool check_own(struct request *request, const struct reservation *held)
{
    struct wire_str id = reservation_id(held);

    if (request_may_touch(request, held))
        return true;
    request_deny(request, "touch another identity's reservation '%s'",
                 shown_bytes(id.data, id.length).text);
    return false;
}

static struct reservation *find_held(struct request *request, struct wire_str id)
{
    struct reservation *held = reservations_find(&request->ledger->reservations, id);

    if (!held)
        reply_error(&request->reply, WIRE_NOT_FOUND, "there is no reservation '%s'",
                    shown_bytes(id.data, id.length).text);
    return held && check_own(request, held) ? held : NULL;
}

static bool check_fit(struct request *request, const struct terms *terms,
                      const struct reservation *old)
{
    struct ledger *ledger = request->ledger;
    struct refusal refusal;

    if (ledger_fits(ledger, terms, old, &refusal))
        return true;
    struct wire_writer *out = reply_begin(&request->reply, WIRE_REJECTED);
    wire_put_u8(out, refusal.reason);
    wire_put_str(out, ledger->network->link_names.by_id[refusal.link_id]);
    wire_put_u32(out, (uint32_t)refusal.room); /* less than the count asked for */
    reply_end(&request->reply);
    return false;
}

static bool check_limit(struct request *request)
{
    size_t limit = ledger_server(request->ledger)->limits.reservations;

    if (request->ledger->reservations.count < limit)
        return true;
    reply_unavailable(&request->reply, WIRE_CAUSE_LIMIT,
                      "the daemon is at its limit of %zu reservations (server.max_reservations)",
                      limit);
    return false;
}

static void grant(struct request *request, struct reservation *old, const struct terms *terms)
{
    if (!request_may_change(request))
        return;
    if (terms->forced)
        log_limited_warning("%s forced reservation '%s'",
                            shown(request->client->peer.identity).text,
                            shown_bytes(terms->id.data, terms->id.length).text);
    ledger_replace(request->ledger, old, terms);
    reply_ok(&request->reply);
}

/* Only a new length is a change that can fail. The committer stores a new deadline when it can. */
static void renew(struct request *request, struct reservation *held, uint32_t lease_ms)
{
    struct ledger *ledger = request->ledger;
    struct terms terms;

    if (lease_ms == held->lease_ms) {
        leases_renew(&ledger->leases, held);
        reply_ok(&request->reply);
        return;
    }
    reservation_terms(held, &terms);
    terms.lease_ms = lease_ms;
    grant(request, held, &terms);
}

/* The first field in which `terms` differs from `held`, or NULL. */
static const char *difference(const struct reservation *held, const struct terms *terms)
{
    if (!wire_str_equal(reservation_owner(held), terms->owner))
        return "owner";
    if (held->class_id != terms->class_id)
        return "class";
    if (held->count != terms->count)
        return "count";
    if (held->n_links != terms->n_links ||
        memcmp(held->links, terms->links, terms->n_links * sizeof terms->links[0]) != 0)
        return "path";
    return NULL;
}

/* An ADMIT that is sent twice has the effect of one, and renews the lease. */
static void admit_again(struct request *request, struct reservation *held,
                        const struct terms *terms)
{
    const char *differs = difference(held, terms);

    if (!check_own(request, held))
        return;
    if (differs)
        reply_error(&request->reply, WIRE_CONFLICT, "another %s is already held under the id '%s'",
                    differs, shown_bytes(terms->id.data, terms->id.length).text);
    else
        renew(request, held, terms->lease_ms);
}

enum outcome handle_admit(struct request *request)
{
    struct terms terms;

    if (!read_terms(request, true, &terms))
        return ANSWERED;
    struct reservation *held = reservations_find(&request->ledger->reservations, terms.id);
    if (held)
        admit_again(request, held, &terms);
    else if (check_fit(request, &terms, NULL) && check_limit(request))
        grant(request, NULL, &terms);
    return ANSWERED;
}

enum outcome handle_check(struct request *request)
{
    struct terms terms;

    if (read_terms(request, false, &terms) && check_fit(request, &terms, NULL) &&
        check_limit(request))
        reply_ok(&request->reply);
    return ANSWERED;
}

enum outcome handle_modify(struct request *request)
{
    struct terms terms;

    if (!read_terms(request, true, &terms))
        return ANSWERED;
    struct reservation *held = find_held(request, terms.id);
    if (!held || !check_fit(request, &terms, held))
        return ANSWERED;
    if (terms.owner.length == 0)
        terms.owner = reservation_owner(held);
    if (terms.lease_ms == 0)
        terms.lease_ms = held->lease_ms;
    terms.identity = reservation_identity(held);
    grant(request, held, &terms);
    return ANSWERED;
}

enum outcome handle_release(struct request *request)
{
    struct ledger *ledger = request->ledger;
    struct wire_str id = wire_get_str(&request->body);

    if (!request_read_whole(request) || !check_id(request, id))
        return ANSWERED;
    struct reservation *held = reservations_find(&ledger->reservations, id);
    if (held && !(check_own(request, held) && request_may_change(request)))
        return ANSWERED;
    if (held)
        ledger_replace(ledger, held, NULL);
    wire_put_u8(reply_begin(&request->reply, WIRE_OK), held != NULL);
    reply_end(&request->reply);
    return ANSWERED;
}

enum outcome handle_renew(struct request *request)
{
    struct wire_str id = wire_get_str(&request->body);
    uint32_t lease_ms = wire_get_u32(&request->body);

    if (!request_read_whole(request) || !check_id(request, id))
        return ANSWERED;
    struct reservation *held = find_held(request, id);
    if (held)
        renew(request, held, lease_ms ? lease_ms : held->lease_ms);
    return ANSWERED;
}
