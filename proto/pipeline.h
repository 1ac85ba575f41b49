/*
 * Requests out and replies in, over one socket. Replies come in the order of their requests.
 *
 * A request stays in cac->out until its reply is handed out, so that it can be sent again to
 * another daemon. The buffer holds, in order: requests that have been answered (up to `answered`),
 * those that were sent and await a reply (up to `sent`), and those not yet sent.
 */
#ifndef PROTO_PIPELINE_H
#define PROTO_PIPELINE_H

#include "proto/client.h"

/* CAC_OK if the socket is open and the call does not come from a visitor. */
int pipeline_check(struct cac *cac);

/* A request is begun, its body is put in cac->out, and it is ended. */
int pipeline_begin(struct cac *cac, enum wire_type type);
int pipeline_end(struct cac *cac);

/* In place of pipeline_end(): drops a request that cannot be sent. Returns CAC_INVALID. */
int pipeline_abandon(struct cac *cac);

/* Queues a request whose body is a name and a number of `size` bytes, which may be none. */
int pipeline_queue_named(struct cac *cac, enum wire_type type, const char *what, const char *name,
                         uint32_t number, size_t size);
int pipeline_queue_empty(struct cac *cac, enum wire_type type);

/* Points `text` at `string`. False, with the message set, if it is too long for the wire. */
bool pipeline_str(struct cac *cac, const char *what, const char *string, struct wire_str *text);

/* Waits for the oldest request's reply and returns its status. The request stays queued. */
int pipeline_read(struct cac *cac, int64_t deadline);

/* Drops the oldest request, or all of them if the socket has closed. Returns `status`. */
int pipeline_finish(struct cac *cac, int status);

#endif
