#include "daemon/requests/decide.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/ledger/jitter.h"
#include "daemon/ledger/trial.h"
#include "daemon/requests/link_job.h"
#include "lib/base/text.h"
#include "lib/base/units.h"

/* The commit's time for each byte of a record, with the slice of a snapshot that it may bring. */
#define COMMIT_NS_PER_BYTE 10

/* One turn's work on a decision. What must last longer is in the client's progress. */
struct deciding {
    struct request *request;
    struct network *network;
    struct progress *progress;
    struct choices *choices;
    const struct reservation *old;
    struct effort effort;
    enum outcome outcome;
};

static void note_refusal(struct progress *progress, uint16_t link_id, struct refusal refusal)
{
    progress->link_id = link_id;
    progress->reason = refusal.reason;
    progress->queue = (uint8_t)refusal.queue;
}

/* Whether the stream has the path and the queues of `old`, and sends no more than it on average. */
static bool keeps_to(const struct network *network, const struct stream_terms *stream,
                     const struct stream_terms *old)
{
    if (old->n_links != stream->n_links || stream_rate(stream, network) > stream_rate(old, network))
        return false;
    for (size_t i = 0; i < stream->n_links; i++) {
        const struct link *link = &network->links[stream->links[i]];
        if (old->links[i] != stream->links[i] ||
            link_queue_of(link->config, link->places[old->class_id]) !=
                link_queue_of(link->config, link->places[stream->class_id]))
            return false;
    }
    return true;
}

/*
 * Finds the first stream whose path has too little jitter. A path that a reload has made too long
 * may still be kept, by streams that stand for the old ones in their order and are no larger.
 */
static bool check_paths(const struct deciding *deciding, const struct reservation *new,
                        struct stream_cursor *at, struct short_jitter *found)
{
    struct stream_cursor old;
    bool has_old = deciding->old;

    if (has_old)
        streams_begin(&old, deciding->old);
    for (streams_begin(at, new); streams_next(at);) {
        const struct stream_terms *stream = &at->stream;
        if (jitter_allows(deciding->network, stream->class_id, stream->links, stream->n_links,
                          found) ||
            deciding->request->flags & FORCES)
            continue;
        while (has_old && (has_old = streams_next(&old)) &&
               !keeps_to(deciding->network, stream, &old.stream))
            continue;
        if (!has_old)
            return false;
    }
    return true;
}

static void explain_jitter(const struct deciding *deciding, const struct reservation *new,
                           char *message, size_t size)
{
    struct stream_cursor at;
    struct short_jitter found;

    if (check_paths(deciding, new, &at, &found))
        return;
    const struct hop *hop = &deciding->network->links[at.stream.links[found.hop]].hops[found.queue];
    snprintf(message, size,
             "the links before it can bunch the traffic by more than its jitter of %s; %s, or "
             "shorten their buffers",
             format_time(hop->jitter).text, jitter_advice(hop, found.needed).text);
}

static void explain_quota(const struct deciding *deciding, const struct reservation *new,
                          char *message, size_t size)
{
    const struct owners *owners = &deciding->request->ledger->owners;
    struct wire_str name = reservation_owner(new);
    const struct owner_quota *quota = owner_quota(deciding->network, name);
    bool by_rate = owner_quota_left(owners, deciding->network, name, deciding->old).reservation;

    deciding->request->client->clients->counters->quota_refusals[by_rate]++;
    if (quota && by_rate)
        snprintf(message, size, "the owner holds %s, and its quota is %s",
                 format_rate(owner_rate(owners_find(owners, name), deciding->network)).text,
                 format_rate(quota->rate).text);
    else if (quota)
        snprintf(message, size, "the owner's quota is %" PRIu64 " reservation%s",
                 quota->reservations, quota->reservations == 1 ? "" : "s");
}

/* For the first choice, as the progress has it. Old requests get no fields that would be empty. */
static void reply_refusal(struct deciding *deciding, const struct reservation *first)
{
    const struct progress *progress = deciding->progress;
    const struct link_config *link =
        progress->link_id == NO_ID ? NULL : deciding->network->links[progress->link_id].config;
    const char *queue = link ? link_queue_name(link, progress->queue) : "";
    char message[WIRE_MAX_STR + 1] = "";

    if (progress->reason == WIRE_REASON_JITTER)
        explain_jitter(deciding, first, message, sizeof message);
    if (progress->reason == WIRE_REASON_QUOTA)
        explain_quota(deciding, first, message, sizeof message);
    struct wire_writer *out = reply_begin(&deciding->request->reply, WIRE_REJECTED);
    wire_put_u8(out, progress->reason);
    wire_put_str(out, wire_str_of(link ? link->name : ""));
    wire_put_u32(out, progress->fits);
    if (*queue || *message || deciding->choices->names_stream) {
        wire_put_str(out, wire_str_of(queue));
        wire_put_str(out, wire_str_of(message));
    }
    if (deciding->choices->names_stream)
        wire_put_u16(out, progress->stream);
    reply_end(&deciding->request->reply);
    deciding->outcome = ANSWERED;
}

/* Goes on in the next turn. Its next try starts from the first link, which is quick by then. */
static void pause_decision(struct deciding *deciding)
{
    deciding->progress->started = true;
    deciding->outcome = UNFINISHED;
}

/*
 * Finds the link of a plain path that has the least room, and replies. What the turn's effort does
 * not cover goes to a worker.
 */
static void refuse_plain(struct deciding *deciding, const struct reservation *new)
{
    struct request *request = deciding->request;
    struct client *client = request->client;
    struct progress *progress = deciding->progress;

    for (; progress->next_hop < new->n_links && progress->fits > 0 && !client->write_closed;
         progress->next_hop++) {
        uint16_t id = new->links[progress->next_hop];
        const struct link *link = &deciding->network->links[id];
        struct demand demand =
            demand_on(deciding->network, id, new, deciding->old, request->flags & FORCES);
        struct refusal refusal = {0};
        deciding->effort.ran_out = client->job != NULL;
        bool admits = !client->job && link_admits(link, &demand, &deciding->effort, &refusal);
        if (deciding->effort.ran_out) {
            const struct link_job *job = link_ask(request, link, ASK_REFUSAL, &demand);
            deciding->outcome = WAITING;
            if (!job)
                return;
            admits = job->admits;
            refusal = job->refusal;
            job_drop(&client->job);
        }
        if (!admits && refusal.room < progress->fits) {
            progress->fits = (uint32_t)refusal.room;
            note_refusal(progress, id, refusal);
        }
    }
    if (progress->fits < new->count || client->write_closed) {
        reply_refusal(deciding, new);
        return;
    }
    /* While it waited, the link that refused has got room. */
    *progress = (struct progress){0};
    deciding->outcome = UNFINISHED;
}

static bool fits_plain(struct deciding *deciding, const struct reservation *new)
{
    struct progress *progress = deciding->progress;

    for (size_t hop = 0; !progress->refused; hop++) {
        if (hop == new->n_links)
            return true;
        const struct link *link = &deciding->network->links[new->links[hop]];
        struct demand demand = demand_on(deciding->network, new->links[hop], new, deciding->old,
                                         deciding->request->flags & FORCES);
        if (link_admits(link, &demand, &deciding->effort, NULL))
            continue;
        struct wanted_steps *wanted = NULL;
        if (!mix_is_priced(link->mix)) {
            want_steps(&wanted, link->mix);
            deciding->outcome = link_price_steps(deciding->request, wanted);
            return false;
        }
        pause_decision(deciding);
        if (deciding->effort.ran_out)
            return false;
        progress->refused = true;
        progress->next_hop = (uint8_t)hop;
        progress->fits = new->count;
        note_refusal(progress, new->links[hop], (struct refusal){.reason = WIRE_REASON_BANDWIDTH});
        client_stop_continuing(deciding->request->client);
    }
    refuse_plain(deciding, new);
    return false;
}

/* False if the decision has to wait. `last` and `count` are as in struct trial. */
static bool run_trial(struct deciding *deciding, const struct reservation *new, size_t last,
                      uint32_t count, struct verdict *verdict)
{
    const struct request *request = deciding->request;
    struct trial trial = {.ledger = request->ledger,
                          .old = deciding->old,
                          .new = new,
                          .forced = request->flags &FORCES,
                          .may_keep = count == 0 && request->flags &WRITES,
                          .last = last,
                          .last_count = count,
                          .effort = &deciding->effort};

    *verdict =
        deciding->effort.left > 0 ? trial_run(&trial) : (struct verdict){.kind = VERDICT_PAUSED};
    if (verdict->kind == VERDICT_UNPRICED)
        deciding->outcome = link_price_steps(deciding->request, trial.wanted);
    else if (verdict->kind == VERDICT_PAUSED)
        pause_decision(deciding);
    return verdict->kind == VERDICT_FITS || verdict->kind == VERDICT_REFUSED;
}

/* As run_trial(), and it checks the paths first. */
static bool try_choice(struct deciding *deciding, const struct reservation *new,
                       struct verdict *verdict)
{
    struct stream_cursor at;
    struct short_jitter found;

    if (check_paths(deciding, new, &at, &found))
        return run_trial(deciding, new, 0, 0, verdict);
    *verdict = (struct verdict){VERDICT_REFUSED,
                                at.index,
                                at.stream.links[found.hop],
                                {0, WIRE_REASON_JITTER, found.queue}};
    deciding->effort.left -= TURN_EFFORT / 8; /* so that a turn makes only a few choices */
    return true;
}

/*
 * A replacement is judged whole on the links that it keeps, so its verdict need not name the first
 * stream that does not fit beside those before it. This finds that one by bisection.
 */
static bool find_stream(struct deciding *deciding, const struct reservation *first)
{
    struct progress *progress = deciding->progress;
    struct verdict verdict;

    while (progress->stream < progress->last_stream && !deciding->request->client->write_closed) {
        uint16_t middle = (uint16_t)((progress->stream + progress->last_stream) / 2);
        if (!run_trial(deciding, first, middle, UINT32_MAX, &verdict))
            return false;
        if (verdict.kind == VERDICT_FITS) {
            progress->stream = middle + 1;
            continue;
        }
        progress->last_stream = middle;
        note_refusal(progress, verdict.link_id, verdict.refusal);
    }
    return true;
}

/* No choice fits. Finds by bisection the count of the first one's refused stream that would. */
static void refuse_choices(struct deciding *deciding, const struct reservation *first)
{
    struct progress *progress = deciding->progress;
    struct stream_cursor at;
    struct verdict verdict;

    if (!find_stream(deciding, first))
        return;
    for (streams_begin(&at, first); progress->too_many == 0 && streams_next(&at);)
        progress->too_many = at.index == progress->stream ? at.stream.count : 0;
    while (progress->too_many - progress->fits > 1 && !deciding->request->client->write_closed) {
        uint32_t count = progress->fits + (progress->too_many - progress->fits) / 2;
        if (!run_trial(deciding, first, progress->stream, count, &verdict))
            return;
        if (verdict.kind == VERDICT_FITS) {
            progress->fits = count;
            continue;
        }
        progress->too_many = count;
        note_refusal(progress, verdict.link_id, verdict.refusal);
    }
    reply_refusal(deciding, first);
}

static void note_first_choice(struct deciding *deciding, const struct reservation *first,
                              const struct verdict *verdict)
{
    struct progress *progress = deciding->progress;
    bool by_jitter = verdict->refusal.reason == WIRE_REASON_JITTER;
    struct stream_cursor at;

    progress->stream = progress->last_stream = (uint16_t)verdict->stream;
    progress->too_many = by_jitter; /* no count would do; otherwise it is not known yet */
    note_refusal(progress, verdict->link_id, verdict->refusal);
    if (!deciding->old || by_jitter)
        return;
    progress->stream = 0;
    for (streams_begin(&at, first); streams_next(&at);)
        progress->last_stream = (uint16_t)at.index;
}

/* Takes `new` over, which is the choice that the progress has come to, or else the first. */
static struct reservation *try_choices(struct deciding *deciding, struct reservation *new)
{
    struct progress *progress = deciding->progress;
    struct choices *choices = deciding->choices;
    struct verdict verdict;

    while (progress->choice < choices->n && try_choice(deciding, new, &verdict)) {
        if (verdict.kind == VERDICT_FITS)
            return new;
        if (progress->choice++ == 0)
            note_first_choice(deciding, new, &verdict);
        if (choices->n > 1) {
            free(new);
            new = choices->make(choices, progress->choice % choices->n);
        }
    }
    if (progress->choice == choices->n)
        refuse_choices(deciding, new);
    free(new);
    return NULL;
}

/* Whether only the links are left to ask, about one plain stream. */
static bool is_plain(const struct deciding *deciding, const struct reservation *new)
{
    const struct config *config = deciding->network->config;

    if (deciding->choices->n > 1 || deciding->progress->choice > 0 || new->is_packed ||
        (deciding->old && deciding->old->is_packed) ||
        !jitter_allows(deciding->network, new->class_id, new->links, new->n_links, NULL))
        return false;
    if (config->n_owners == 0 && !config->other_owners)
        return true;
    struct quota_left left = owner_quota_left(&deciding->request->ledger->owners, deciding->network,
                                              reservation_owner(new), deciding->old);
    return left.reservation && reservation_rate(new, deciding->network) <= left.rate;
}

static bool check_limits(struct request *request, const struct reservation *new,
                         const struct reservation *old)
{
    const struct reservation_table *reservations = &request->ledger->reservations;
    size_t limit = ledger_server(request->ledger)->limits.reservations;
    size_t size = reservation_size(new), old_size = old ? reservation_size(old) : 0;

    memory_count(MEMORY_RESERVATIONS, reservations->bytes);
    if (!old && reservations->count >= limit)
        reply_unavailable(
            &request->reply, WIRE_CAUSE_LIMIT,
            "the daemon is at its limit of %zu reservations (server.max_reservations)", limit);
    else if (size <= old_size && !new->is_packed)
        return true;
    else /* A session of the same size may still bring new sources. */
        return size < old_size || request_take_memory(request, size - old_size);
    return false;
}

/* False while the request must wait for its steps, or for another's searches. */
static bool resume(struct deciding *deciding)
{
    struct client *client = deciding->request->client;
    struct progress *progress = deciding->progress;

    deciding->outcome = WAITING;
    if (progress->pricing && !client->job->done)
        return false;
    /* A reload has changed the links or their numbers, so it starts again. */
    if (progress->pricing || progress->digest != deciding->network->digest)
        job_drop(&client->job);
    if (progress->digest != deciding->network->digest)
        *progress = (struct progress){.digest = deciding->network->digest};
    progress->pricing = false;
    deciding->outcome = UNFINISHED;
    return !progress->started || progress->refused || client_may_continue(client);
}

struct reservation *decide(struct request *request, struct choices *choices,
                           const struct reservation *old, enum outcome *outcome)
{
    struct deciding deciding = {
        request, request->ledger->network,  &request->client->progress, choices,
        old,     .effort.left = TURN_EFFORT};
    struct reservation *new =
        resume(&deciding) ? choices->make(choices, deciding.progress->choice % choices->n) : NULL;

    if (new && !deciding.progress->refused && !is_plain(&deciding, new)) {
        new = try_choices(&deciding, new);
    } else if (new && !fits_plain(&deciding, new)) {
        free(new);
        new = NULL;
    }
    *outcome = new ? ANSWERED : deciding.outcome;
    if (*outcome == ANSWERED && deciding.effort.left < TURN_EFFORT / 2)
        *outcome = ANSWERED_SLOWLY;
    if (!new || check_limits(request, new, old))
        return new;
    trial_take_back(request->ledger, old, new);
    free(new);
    return NULL;
}

bool grant(struct request *request, struct reservation *old, struct reservation *new)
{
    struct wire_str id = reservation_id(new);

    if (!request_may_change(request)) {
        trial_take_back(request->ledger, old, new);
        free(new);
        return false;
    }
    if (request->flags & FORCES)
        log_limited_warning("%s forced reservation '%s'",
                            shown(request->client->peer.identity).text,
                            shown_bytes(id.data, id.length).text);
    ledger_replace(request->ledger, old, new);
    client_charge(request->client,
                  COMMIT_NS_PER_BYTE * reservation_text_size(new, request->ledger->network));
    return true;
}

/* Only new terms are a change that can fail. The committer stores a new deadline when it can. */
bool renew(struct request *request, struct reservation *held, uint32_t lease_ms, uint64_t token,
           uint8_t precedence)
{
    struct terms terms;

    if (lease_ms == held->lease_ms && token == reservation_token(held) &&
        precedence == held->precedence) {
        leases_renew(&request->ledger->leases, held);
        return true;
    }
    reservation_terms(held, &terms);
    terms.lease_ms = lease_ms;
    terms.token = token;
    terms.precedence = precedence;
    return grant(request, held, reservation_new(&terms));
}

bool check_own(struct request *request, const struct reservation *held)
{
    struct wire_str id = reservation_id(held);

    if (request_may_touch(request, held))
        return true;
    request_deny(request, "touch another identity's reservation '%s'",
                 shown_bytes(id.data, id.length).text);
    return false;
}

void reply_not_held(struct request *request, struct wire_str id)
{
    reply_error(&request->reply, WIRE_NOT_FOUND, "there is no reservation '%s'",
                shown_bytes(id.data, id.length).text);
}
