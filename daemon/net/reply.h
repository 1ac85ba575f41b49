/* Writing the one reply to a request. */
#ifndef DAEMON_NET_REPLY_H
#define DAEMON_NET_REPLY_H

#include "proto/protocol.h"

struct reply {
    struct wire_writer *out;
    uint8_t type; /* type and tag repeat the request's */
    uint32_t tag;
    size_t start;
    enum wire_status status; /* once it is begun */
};

/* The body goes to the writer that reply_begin() returns. */
struct wire_writer *reply_begin(struct reply *reply, enum wire_status status);
void reply_end(struct reply *reply);

void reply_ok(struct reply *reply);

/* Users' text in a message must have been through shown(). A long one is cut between characters. */
void reply_error(struct reply *reply, enum wire_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void reply_unavailable(struct reply *reply, enum wire_cause cause, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
