/*
 * PING, and an operator's requests. Some of these last several turns, and keep how far they have
 * come in the client's `progress`.
 */
#include "daemon/requests/handlers.h"

enum outcome handle_ping(struct request *request)
{
    if (request_read_whole(request))
        reply_ok(&request->reply);
    return ANSWERED;
}

enum outcome handle_release_owner(struct request *request)
{
    struct ledger *ledger = request->ledger;
    struct progress *progress = &request->client->progress;
    struct wire_str owner = wire_get_str(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    if (owner.length == 0) {
        reply_error(&request->reply, WIRE_MALFORMED, "the owner is empty");
        return ANSWERED;
    }
    const struct commit_failure *failure = committer_failure(request->services->committer);
    if (failure) {
        reply_unavailable(&request->reply, WIRE_CAUSE_UNKNOWN_OUTCOME,
                          "some reservations may be left: %s", failure->text);
        return ANSWERED;
    }
    for (struct slice slice = {0};
         progress->slot < ledger->reservations.n_slots && slice_goes_on(&slice);) {
        struct reservation *held = ledger->reservations.slots[progress->slot++];
        if (held && wire_str_equal(reservation_owner(held), owner) &&
            request_may_touch(request, held)) {
            slice.steps = reservation_size(held) > LARGE_RESERVATION ? 0 : slice.steps;
            ledger_replace(ledger, held, NULL);
            progress->released++;
        }
    }
    if (progress->slot < ledger->reservations.n_slots)
        return UNFINISHED;
    wire_put_u64(reply_begin(&request->reply, WIRE_OK), progress->released);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}

enum outcome handle_reload(struct request *request)
{
    struct reloader *reloader = request->services->reloader;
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
        ledger_drain(request->ledger, id, draining);
        reply_ok(&request->reply);
    }
    return ANSWERED;
}

enum outcome handle_role(struct request *request)
{
    struct role_status role = standby_role(request->services->standby);

    if (!request_read_whole(request))
        return ANSWERED;
    struct wire_writer *out = reply_begin(&request->reply, WIRE_OK);
    wire_put_u8(out, role.active);
    wire_put_f64(out, role.lag);
    wire_put_u8(out, role.differs);
    wire_put_str(out, (struct wire_str){role.note, strnlen(role.note, WIRE_MAX_STR)});
    reply_end(&request->reply);
    return ANSWERED;
}

enum outcome handle_hand_over(struct request *request)
{
    struct standby *standby = request->services->standby;
    struct client *client = request->client;

    if (!request_read_whole(request))
        return ANSWERED;
    if (!standby) {
        reply_error(&request->reply, WIRE_UNSUPPORTED,
                    "this daemon shares its state with no other");
        return ANSWERED;
    }
    /* Held requests may be served a second time, and this cannot be taken back. */
    if (client->held)
        return WAITING;
    if (!client->progress.started) {
        if (!request_find_active(request))
            return ANSWERED;
        client->progress.started = true;
        standby_hand_over(standby);
    }
    if (standby_handover(standby) == HANDOVER_DONE)
        reply_ok(&request->reply);
    else if (standby_handover(standby) == HANDOVER_FAILED)
        reply_unavailable(&request->reply, WIRE_CAUSE_STORE, "no standby was there to take over");
    else
        return WAITING;
    return ANSWERED;
}
