#include "daemon/request.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum access {
    ACCESS_NONE,
    ACCESS_READS,  /* the answer comes from the ledger */
    ACCESS_WRITES, /* the answer is a promise about the ledger, even if nothing changes */
};

struct handler {
    enum outcome (*handle)(struct request *request);
    enum access access;
    bool privileged;
};

static enum outcome handle_ping(struct request *request)
{
    if (request_read_whole(request))
        reply_ok(&request->reply);
    return ANSWERED;
}

static const struct handler handlers[] = {
    [WIRE_PING] = {handle_ping, ACCESS_NONE, false},
    [WIRE_ADMIT] = {handle_admit, ACCESS_WRITES, false},
    [WIRE_CHECK] = {handle_check, ACCESS_READS, false},
    [WIRE_MODIFY] = {handle_modify, ACCESS_WRITES, false},
    [WIRE_RELEASE] = {handle_release, ACCESS_WRITES, false},
    [WIRE_RENEW] = {handle_renew, ACCESS_WRITES, false},
    [WIRE_SAMPLES] = {handle_samples, ACCESS_NONE, true},
    [WIRE_LINKS] = {handle_links, ACCESS_READS, false},
    [WIRE_LINK] = {handle_link, ACCESS_READS, false},
    [WIRE_LIST] = {handle_list, ACCESS_READS, false},
    [WIRE_RELEASE_OWNER] = {handle_release_owner, ACCESS_WRITES, false},
    [WIRE_RELOAD] = {handle_reload, ACCESS_NONE, true},
    [WIRE_DRAIN] = {handle_drain, ACCESS_WRITES, true},
    [WIRE_BACKUP] = {handle_backup, ACCESS_NONE, true},
    [WIRE_FIT] = {handle_fit, ACCESS_NONE, false},
    [WIRE_EXPLAIN] = {handle_link, ACCESS_READS, false},
};

static const struct handler *choose_handler(struct request *request,
                                            const struct wire_header *header)
{
    const struct handler *handler =
        header->type < COUNT_OF(handlers) ? &handlers[header->type] : NULL;

    if (!handler || !handler->handle)
        reply_error(&request->reply, WIRE_UNSUPPORTED, "there is no request of type %u",
                    header->type);
    else if (header->status != 0)
        reply_error(&request->reply, WIRE_MALFORMED, "the status of a request must be 0");
    else if (handler->privileged && !request->client->privileged)
        reply_error(&request->reply, WIRE_DENIED,
                    "only root or the daemon's own user may do that, and this is %s",
                    request->client->identity);
    else
        return handler;
    return NULL;
}

enum outcome request_dispatch(struct request *request, const struct wire_header *header)
{
    const struct handler *handler = choose_handler(request, header);
    const struct daemon *daemon = request->daemon;

    if (!handler)
        return ANSWERED;
    if (daemon->committer.committing) {
        if (handler->access == ACCESS_WRITES)
            return WAITING;
    } else if (handler->access == ACCESS_WRITES ||
               (handler->access == ACCESS_READS && daemon->ledger.n_changes > 0)) {
        client_hold(request->client);
    }
    return handler->handle(request);
}

bool request_read_whole(struct request *request)
{
    if (request->body.failed)
        reply_error(&request->reply, WIRE_MALFORMED, "the body is too short for its fields");
    else if (request->body.left > 0)
        reply_error(&request->reply, WIRE_MALFORMED, "the body is %zu bytes longer than its fields",
                    request->body.left);
    else
        return true;
    return false;
}

bool request_may_change(struct request *request)
{
    const char *failure = request->daemon->committer.failure;

    if (failure)
        reply_unavailable(&request->reply, WIRE_CAUSE_STORE, "nothing was done: %s", failure);
    return !failure;
}

uint16_t request_find_link(struct request *request, struct wire_str name)
{
    uint16_t id = numbering_find(&request->daemon->ledger.network->link_names, name);

    if (id == NO_ID)
        reply_error(&request->reply, WIRE_UNKNOWN_NAME, "there is no link '%s'",
                    shown_bytes(name.data, name.length).text);
    return id;
}
