/* ROLE and HAND_OVER. */
#include "daemon/request.h"

enum outcome handle_role(struct request *request)
{
    struct standing standing = standby_standing(request->daemon->standby);

    if (!request_read_whole(request))
        return ANSWERED;
    struct wire_writer *out = reply_begin(&request->reply, WIRE_OK);
    wire_put_u8(out, standing.active);
    wire_put_f64(out, standing.lag);
    wire_put_u8(out, standing.differs);
    wire_put_str(out, (struct wire_str){standing.note, strnlen(standing.note, WIRE_MAX_STR)});
    reply_end(&request->reply);
    return ANSWERED;
}

enum outcome handle_hand_over(struct request *request)
{
    struct standby *standby = request->daemon->standby;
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
    if (!client->progress.on_errand) {
        if (!request_find_active(request))
            return ANSWERED;
        client->progress.on_errand = true;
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
