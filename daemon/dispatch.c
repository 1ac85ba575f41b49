#include <stdarg.h>
#include <stdio.h>

#include "daemon/log.h"
#include "daemon/request.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum use {
    USE_NONE,
    USE_READS,  /* the answer comes from the ledger */
    USE_WRITES, /* the answer is a promise about the ledger, even if nothing changes */
};

#define ROLE_ANY ROLE_COUNT

struct handler {
    enum outcome (*handle)(struct request *request);
    enum use use;
    enum role role;
};

static enum outcome handle_ping(struct request *request)
{
    if (request_read_whole(request))
        reply_ok(&request->reply);
    return ANSWERED;
}

static const struct handler handlers[] = {
    [WIRE_PING] = {handle_ping, USE_NONE, ROLE_ANY},
    [WIRE_ADMIT] = {handle_admit, USE_WRITES, ROLE_RESERVE},
    [WIRE_CHECK] = {handle_check, USE_READS, ROLE_INSPECT},
    [WIRE_MODIFY] = {handle_modify, USE_WRITES, ROLE_RESERVE},
    [WIRE_RELEASE] = {handle_release, USE_WRITES, ROLE_RESERVE},
    [WIRE_RENEW] = {handle_renew, USE_WRITES, ROLE_RESERVE},
    [WIRE_SAMPLES] = {handle_samples, USE_NONE, ROLE_MEASURE},
    [WIRE_LINKS] = {handle_links, USE_READS, ROLE_INSPECT},
    [WIRE_LINK] = {handle_link, USE_READS, ROLE_INSPECT},
    [WIRE_LIST] = {handle_list, USE_READS, ROLE_INSPECT},
    [WIRE_RELEASE_OWNER] = {handle_release_owner, USE_WRITES, ROLE_RESERVE},
    [WIRE_RELOAD] = {handle_reload, USE_NONE, ROLE_ADMINISTER},
    [WIRE_DRAIN] = {handle_drain, USE_WRITES, ROLE_ADMINISTER},
    [WIRE_BACKUP] = {handle_backup, USE_NONE, ROLE_ADMINISTER},
    [WIRE_FIT] = {handle_fit, USE_NONE, ROLE_INSPECT},
    [WIRE_EXPLAIN] = {handle_link, USE_READS, ROLE_INSPECT},
    [WIRE_FORCE_ADMIT] = {handle_admit, USE_WRITES, ROLE_ADMINISTER},
    [WIRE_FORCE_MODIFY] = {handle_modify, USE_WRITES, ROLE_ADMINISTER},
    [WIRE_ROLE] = {handle_role, USE_NONE, ROLE_INSPECT},
    [WIRE_HAND_OVER] = {handle_hand_over, USE_NONE, ROLE_ADMINISTER},
};

static const struct handler *choose_handler(struct request *request,
                                            const struct wire_header *header)
{
    const struct access *access = request->daemon->ledger.network->access;
    struct client *client = request->client;
    const struct handler *handler =
        header->type < COUNT_OF(handlers) ? &handlers[header->type] : NULL;

    if (!handler || !handler->handle)
        reply_error(&request->reply, WIRE_UNSUPPORTED, "there is no request of type %u",
                    header->type);
    else if (header->status != 0)
        reply_error(&request->reply, WIRE_MALFORMED, "the status of a request must be 0");
    else if (handler->role != ROLE_ANY &&
             !access_allows(access, &client->peer, &client->stream, handler->role))
        request_deny(request, "%s%s", role_names[handler->role],
                     access->roles->given ? ": it lacks that role"
                                          : ": that is for root and the daemon's own user");
    else
        return handler;
    return NULL;
}

static enum outcome dispatch(struct request *request, const struct wire_header *header)
{
    const struct handler *handler = choose_handler(request, header);
    struct daemon *daemon = request->daemon;

    if (!handler)
        return ANSWERED;
    if ((handler->use == USE_WRITES || header->type == WIRE_CHECK ||
         header->type == WIRE_SAMPLES) &&
        !request_find_active(request))
        return ANSWERED;
    if (daemon->committer.committing) {
        if (handler->use == USE_WRITES)
            return WAITING;
    } else if (handler->use == USE_WRITES ||
               (handler->use == USE_READS && daemon->ledger.n_changes > 0)) {
        client_hold(request->client);
        daemon->committer.promised |= handler->use == USE_WRITES;
    }
    return handler->handle(request);
}

enum outcome request_dispatch(struct request *request, const struct wire_header *header)
{
    struct counters *counters = &request->daemon->counters;
    enum outcome outcome = dispatch(request, header);

    if (outcome == ANSWERED || outcome == ANSWERED_SLOWLY)
        count_request(counters, header->type, request->reply.status, request->client->held);
    else if (outcome == WAITING && handlers[header->type].use == USE_WRITES)
        count_wait(counters);
    return outcome;
}

bool request_read_whole(struct request *request)
{
    if (request->body.failed)
        reply_error(&request->reply, WIRE_MALFORMED, "the body is too short for its fields");
    else if (request->body.left > 0)
        reply_error(&request->reply, WIRE_MALFORMED,
                    "the body is %zu byte%s longer than its fields", request->body.left,
                    request->body.left == 1 ? "" : "s");
    else
        return true;
    return false;
}

bool request_find_active(struct request *request)
{
    const struct committer *committer = &request->daemon->committer;

    if (!committer->standing_by)
        return true;
    const char *note = standby_standing(request->daemon->standby).note;
    if (committer->failure && committer->cause == WIRE_CAUSE_UNKNOWN_OUTCOME)
        reply_unavailable(&request->reply, committer->cause,
                          "the outcome is unknown, so ask again: %s", note);
    else
        reply_unavailable(&request->reply, WIRE_CAUSE_STANDBY, "this daemon is a standby%s%s",
                          *note ? ": " : "", note);
    return false;
}

bool request_may_change(struct request *request)
{
    const char *failure = request->daemon->committer.failure;

    if (failure)
        reply_unavailable(&request->reply, WIRE_CAUSE_STORE, "nothing was done: %s", failure);
    return !failure;
}

bool request_may_touch(const struct request *request, const struct reservation *held)
{
    const struct peer *peer = &request->client->peer;

    return !access_confines(request->daemon->ledger.network->access, peer) ||
           wire_str_equal(reservation_identity(held), wire_str_of(peer->identity));
}

void request_deny(struct request *request, const char *format, ...)
{
    struct shown who = shown(request->client->peer.identity);
    char what[sizeof who.text + 100];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    reply_error(&request->reply, WIRE_DENIED, "%s may not %s", who.text, what);
    log_limited_warning("denied: %s may not %s", who.text, what);
}

uint16_t request_find_link(struct request *request, struct wire_str name)
{
    uint16_t id = numbering_find(&request->daemon->ledger.network->link_names, name);

    if (id == NO_ID)
        reply_error(&request->reply, WIRE_UNKNOWN_NAME, "there is no link '%s'",
                    shown_bytes(name.data, name.length).text);
    return id;
}
