/*
 * The requests that make, change and end reservations. Each reads its terms, asks the ledger
 * whether they fit, and changes the ledger. Storing the change is the committer's work.
 */
#include <stdio.h>

#include "daemon/base/log.h"
#include "daemon/ledger/jitter.h"
#include "daemon/requests/handlers.h"
#include "daemon/requests/link_job.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

/* The commit's time for each byte of a record, with the slice of a snapshot that it may bring. */
#define COMMIT_NS_PER_BYTE 10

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

/* The last two fields are left out if both would be empty, as they are on a plain link. */
static void reply_refusal(struct request *request, uint16_t link_id, struct refusal refusal,
                          const char *message)
{
    const struct link_config *link = request->ledger->network->links[link_id].config;
    struct wire_writer *out = reply_begin(&request->reply, WIRE_REJECTED);
    /* A reload may have come since the queue was found. */
    const char *queue = refusal.queue < link->spec.n_queues ? link->queues[refusal.queue].name : "";

    wire_put_u8(out, refusal.reason);
    wire_put_str(out, wire_str_of(link->name));
    wire_put_u32(out, (uint32_t)refusal.room); /* less than the count asked for */
    if (*queue || *message) {
        wire_put_str(out, wire_str_of(queue));
        wire_put_str(out, wire_str_of(message));
    }
    reply_end(&request->reply);
}

/* Whether the terms keep the path and the queues of `old`, and send no more than it on average. */
static bool keeps_to(const struct network *network, const struct terms *terms,
                     const struct reservation *old)
{
    if (!old || old->n_links != terms->n_links)
        return false;
    for (size_t i = 0; i < terms->n_links; i++) {
        if (old->links[i] != terms->links[i])
            return false;
        const struct link *link = &network->links[terms->links[i]];
        const struct tariff *now = mix_tariff(link->mix, link->places[old->class_id]);
        const struct tariff *next = mix_tariff(link->mix, link->places[terms->class_id]);
        if (now->queue != next->queue || terms->count * next->mean > old->count * now->mean)
            return false;
    }
    return true;
}

/* A reservation whose path a reload has made too long may still shrink. */
static bool check_path(struct request *request, const struct terms *terms,
                       const struct reservation *old)
{
    struct network *network = request->ledger->network;
    struct short_jitter found;
    char message[WIRE_MAX_STR + 1];

    if (jitter_allows(network, terms->class_id, terms->links, terms->n_links, &found) ||
        terms->forced || keeps_to(network, terms, old))
        return true;
    const struct hop *hop = &network->links[terms->links[found.hop]].hops[found.queue];
    snprintf(message, sizeof message,
             "the links before it can bunch the traffic by more than its jitter of %s; %s, or "
             "shorten their buffers",
             format_time(hop->jitter).text, jitter_advice(hop, found.needed).text);
    reply_refusal(request, terms->links[found.hop],
                  (struct refusal){0, WIRE_REASON_JITTER, found.queue}, message);
    return false;
}

/* Moves on to the next link of a refused path, after noting whether this one has less room. */
static void note_room(struct progress *progress, bool admits, struct refusal refusal)
{
    if (!admits && refusal.room < progress->least_room) {
        progress->least_room = refusal.room;
        progress->least_hop = progress->next_hop;
        progress->reason = refusal.reason;
        progress->queue = (uint8_t)refusal.queue;
    }
    progress->next_hop++;
}

/* Finds the link with the least room. What the turn's effort does not cover goes to a worker. */
static enum outcome refuse(struct request *request, const struct terms *terms,
                           const struct reservation *old, struct effort effort)
{
    const struct network *network = request->ledger->network;
    struct client *client = request->client;
    struct progress *progress = &client->progress;

    while (progress->next_hop < terms->n_links && progress->least_room > 0 &&
           !client->write_closed) {
        uint16_t id = terms->links[progress->next_hop];
        struct demand demand = demand_on(network, id, terms, old);
        struct refusal refusal = {0};
        effort.ran_out = client->job != NULL;
        bool admits = !client->job && link_admits(&network->links[id], &demand, &effort, &refusal);
        const struct link_job *job =
            effort.ran_out ? link_ask(request, &network->links[id], ASK_REFUSAL, &demand) : NULL;
        if (effort.ran_out && !job)
            return WAITING;
        note_room(progress, job ? job->admits : admits, job ? job->refusal : refusal);
        job_drop(&client->job);
    }
    /* While it waited, the link that refused may have got room. */
    if (progress->least_room == UINT64_MAX && !client->write_closed) {
        *progress = (struct progress){0};
        return UNFINISHED;
    }
    reply_refusal(request, terms->links[progress->least_hop],
                  (struct refusal){progress->least_room, progress->reason, progress->queue}, "");
    return effort.left < TURN_EFFORT / 2 ? ANSWERED_SLOWLY : ANSWERED;
}

/*
 * Whether every link has room, not counting `old`. If it has, *outcome is for the handler to return
 * once it has replied. A decision whose searches outlast the turn's effort is UNFINISHED, and its
 * next try starts again from the first link, which is quick where the witnesses have been found.
 */
static bool check_fit(struct request *request, const struct terms *terms,
                      const struct reservation *old, enum outcome *outcome)
{
    const struct network *network = request->ledger->network;
    struct client *client = request->client;
    struct progress *progress = &client->progress;
    struct effort effort = {.left = TURN_EFFORT};

    *outcome = ANSWERED;
    if (!check_path(request, terms, old))
        return false;
    *outcome = UNFINISHED;
    if (progress->started && !progress->refused && !client_may_continue(client))
        return false;
    for (size_t hop = 0; !progress->refused; hop++) {
        if (hop == terms->n_links) {
            *outcome = effort.left < TURN_EFFORT / 2 ? ANSWERED_SLOWLY : ANSWERED;
            return true;
        }
        struct demand demand = demand_on(network, terms->links[hop], terms, old);
        if (link_admits(&network->links[terms->links[hop]], &demand, &effort, NULL))
            continue;
        *progress = (struct progress){.started = true,
                                      .refused = !effort.ran_out,
                                      .next_hop = (uint8_t)hop,
                                      .least_room = UINT64_MAX};
        if (effort.ran_out)
            return false;
        client_stop_continuing(client);
    }
    *outcome = refuse(request, terms, old, effort);
    return false;
}

/* For a reservation that would be made in place of `old`, which may be NULL. */
static bool check_limits(struct request *request, const struct terms *terms,
                         const struct reservation *old)
{
    const struct reservation_table *reservations = &request->ledger->reservations;
    size_t limit = ledger_server(request->ledger)->limits.reservations;
    size_t size = terms_size(terms), old_size = old ? reservation_size(old) : 0;

    memory_count(MEMORY_RESERVATIONS, reservations->bytes);
    if (!old && reservations->count >= limit)
        reply_unavailable(
            &request->reply, WIRE_CAUSE_LIMIT,
            "the daemon is at its limit of %zu reservations (server.max_reservations)", limit);
    else
        return size <= old_size || request_take_memory(request, size - old_size);
    return false;
}

/* Roughly. A short RENEW can make a long record, if the path has many long names. */
static size_t record_size(const struct network *network, const struct terms *terms)
{
    size_t size = terms->id.length + terms->owner.length + terms->identity.length;

    for (size_t i = 0; i < terms->n_links; i++)
        size += 1 + network->link_names.by_id[terms->links[i]].length;
    return size;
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
    client_charge(request->client,
                  COMMIT_NS_PER_BYTE * record_size(request->ledger->network, terms));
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
    enum outcome outcome = ANSWERED;
    struct terms terms;

    if (!read_terms(request, true, &terms))
        return ANSWERED;
    struct reservation *held = reservations_find(&request->ledger->reservations, terms.id);
    if (held)
        admit_again(request, held, &terms);
    else if (check_fit(request, &terms, NULL, &outcome) && check_limits(request, &terms, NULL))
        grant(request, NULL, &terms);
    return outcome;
}

enum outcome handle_check(struct request *request)
{
    enum outcome outcome = ANSWERED;
    struct terms terms;

    if (read_terms(request, false, &terms) && check_fit(request, &terms, NULL, &outcome) &&
        check_limits(request, &terms, NULL))
        reply_ok(&request->reply);
    return outcome;
}

enum outcome handle_modify(struct request *request)
{
    enum outcome outcome = ANSWERED;
    struct terms terms;

    if (!read_terms(request, true, &terms))
        return ANSWERED;
    struct reservation *held = find_held(request, terms.id);
    if (!held || !check_fit(request, &terms, held, &outcome))
        return outcome;
    if (terms.owner.length == 0)
        terms.owner = reservation_owner(held);
    if (terms.lease_ms == 0)
        terms.lease_ms = held->lease_ms;
    terms.identity = reservation_identity(held);
    if (check_limits(request, &terms, held))
        grant(request, held, &terms);
    return outcome;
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
