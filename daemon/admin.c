/* An operator's requests. Two of them last several turns, and keep their place in the client. */
#include "daemon/request.h"

#define SLOTS_PER_TURN 1024

enum outcome handle_release_owner(struct request *request)
{
    struct ledger *ledger = &request->daemon->ledger;
    struct progress *progress = &request->client->progress;
    struct wire_str owner = wire_get_str(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    if (owner.length == 0) {
        reply_error(&request->reply, WIRE_MALFORMED, "the owner is empty");
        return ANSWERED;
    }
    if (request->daemon->committer.failure) {
        reply_unavailable(&request->reply, WIRE_CAUSE_UNKNOWN_OUTCOME,
                          "some reservations may be left: %s", request->daemon->committer.failure);
        return ANSWERED;
    }
    for (int i = 0; i < SLOTS_PER_TURN && progress->slot < ledger->roster.n_slots; i++) {
        struct reservation *held = ledger->roster.slots[progress->slot++];
        if (held && wire_str_equal(reservation_owner(held), owner) &&
            request_may_touch(request, held)) {
            ledger_replace(ledger, held, NULL);
            progress->released++;
        }
    }
    if (progress->slot < ledger->roster.n_slots)
        return UNFINISHED;
    wire_put_u64(reply_begin(&request->reply, WIRE_OK), progress->released);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}

enum outcome handle_reload(struct request *request)
{
    struct reloader *reloader = request->daemon->reloader;
    struct progress *progress = &request->client->progress;

    if (!request_read_whole(request))
        return ANSWERED;
    /* Held requests may be served a second time, and a reload cannot be taken back. */
    if (request->client->held)
        return WAITING;
    if (!progress->reload)
        progress->reload = reloader_request(reloader);
    const struct reload_result *result = reloader_result(reloader, progress->reload);
    if (!result)
        return WAITING;

    struct wire_writer *out = reply_begin(&request->reply, WIRE_OK);
    wire_put_u8(out, result->outcome);
    size_t record = wire_begin_record(out);
    wire_put_bytes(out, result->report, strlen(result->report));
    wire_end_record(out, record);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}

enum outcome handle_drain(struct request *request)
{
    struct wire_str name = wire_get_str(&request->body);
    uint8_t draining = wire_get_u8(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    if (draining > 1) {
        reply_error(&request->reply, WIRE_MALFORMED, "the drain flag must be 0 or 1");
        return ANSWERED;
    }
    uint16_t id = request_find_link(request, name);
    if (id != NO_ID && request_may_change(request)) {
        ledger_drain(&request->daemon->ledger, id, draining);
        reply_ok(&request->reply);
    }
    return ANSWERED;
}
