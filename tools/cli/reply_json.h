/*
 * Writing what the daemon says of reservations as JSON, as docs/reference/cacctl.md describes it.
 * Link SESSION_LIBS.
 */
#ifndef TOOLS_CLI_REPLY_JSON_H
#define TOOLS_CLI_REPLY_JSON_H

#include "proto/cac.h"
#include "tools/cli/json.h"

/* The daemon's yes or no to a request for room. An admission is a session of one stream. */
struct answer {
    const struct cac_session *session;
    const struct cac_reply *reply;
    bool accepted;
    bool of_session; /* it was asked as one, so the reply has a choice or a stream */
};

/* The streams that were accepted, or the one that was refused. */
struct cac_choice answer_streams(const struct answer *answer);

void write_answer(struct json *json, const struct answer *answer);
void write_reservation(struct json *json, const struct cac_reservation *reservation);

void json_text(struct json *json, const char *key, struct cac_text text);

#endif
