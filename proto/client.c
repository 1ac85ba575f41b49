/* The pipeline: requests out and replies in, over one socket. */
#include "proto/client.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>

#define READ_SIZE 65536
#define SILENCE_US 2000000 /* after which the next daemon of a list is tried */

/* The type of the frame with which a daemon turns a connection away. */
#define TYPE_FAREWELL 0

/* A tag holds the request's number and type, so a reply can be checked without a list of them. */
static uint32_t tag_of(uint64_t number, uint8_t type)
{
    return (uint32_t)(number << 8 | type);
}

size_t cac_pending(const struct cac *cac)
{
    return cac->requests - cac->replies;
}

const struct cac_reply *cac_last_reply(const struct cac *cac)
{
    return &cac->reply;
}

int client_bad_reply(struct cac *cac)
{
    return client_fail(cac, CAC_BAD_REPLY, "the reply from %s does not follow cacd's protocol",
                       cac->address);
}

static int check_usable(struct cac *cac)
{
    if (cac->visiting)
        return client_fail(cac, CAC_INVALID, "a visitor cannot use its own connection");
    return cac->stream.fd < 0 ? client_fail(cac, CAC_DISCONNECTED, "not connected") : CAC_OK;
}

bool client_str(struct cac *cac, const char *what, const char *string, struct wire_str *text)
{
    *text = wire_str_of(string ? string : "");
    if (text->length <= WIRE_MAX_STR)
        return true;
    client_fail(cac, CAC_INVALID, "the %s has %zu bytes, and the limit is %d", what, text->length,
                WIRE_MAX_STR);
    return false;
}

int client_begin(struct cac *cac, enum wire_type type)
{
    int status = check_usable(cac);

    if (status == CAC_OK)
        cac->frame_start = wire_begin_frame(&cac->out, type, 0, tag_of(cac->requests, type));
    return status;
}

int client_end(struct cac *cac)
{
    wire_end_frame(&cac->out, cac->frame_start);
    if (cac->out.failed)
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    cac->requests++;
    return CAC_OK;
}

int client_call(struct cac *cac, int queued)
{
    if (queued != CAC_OK)
        return queued;
    if (cac_pending(cac) == 1)
        return cac_receive(cac);
    cac->out.length = cac->frame_start;
    cac->requests--;
    return client_fail(cac, CAC_INVALID, "earlier requests still wait for cac_receive()");
}

/* Returns how many of the `done` bytes it dropped. Waiting for half keeps the moving linear. */
static size_t compact(struct wire_writer *buffer, size_t done)
{
    if (done < buffer->length - done)
        return 0;
    wire_discard(buffer, done);
    return done;
}

int cac_fd(const struct cac *cac)
{
    return cac->stream.fd;
}

bool cac_wants_write(const struct cac *cac)
{
    return cac->sent < cac->out.length && !cac->deaf;
}

/* CAC_AGAIN if there was nothing to read. */
static int receive_some(struct cac *cac)
{
    cac->taken -= compact(&cac->in, cac->taken);
    if (!wire_reserve(&cac->in, READ_SIZE))
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    ssize_t count = stream_receive(&cac->stream, cac->in.data + cac->in.length, READ_SIZE);
    if (count > 0)
        cac->in.length += (size_t)count;
    else if (cac_wants_write(cac) && (count == 0 || errno == ECONNRESET))
        cac->deaf = true; /* ends a flush, and keeps the replies that it has read */
    else if (count == 0)
        return client_fail(cac, CAC_DISCONNECTED, "the daemon at %s closed the connection",
                           cac->address);
    else if (errno != EAGAIN && errno != EINTR)
        return client_fail_errno(cac, CAC_DISCONNECTED, "lost the connection to", errno);
    else
        return CAC_AGAIN;
    return CAC_OK;
}

int client_await(struct cac *cac, short events, int64_t deadline, short *happened)
{
    struct pollfd watch = {.fd = cac->stream.fd, .events = events};

    for (int64_t left; (left = deadline - client_now()) > 0;) {
        int ready = poll(&watch, 1, left / 1000 < INT_MAX ? (int)(left / 1000) + 1 : INT_MAX);
        if (ready > 0) {
            *happened = watch.revents;
            return CAC_OK;
        }
        if (ready < 0 && errno != EINTR)
            return client_fail_errno(cac, CAC_DISCONNECTED, "cannot wait for", errno);
    }
    return client_fail(cac, CAC_TIMED_OUT, "no reply from %s within %g s", cac->address,
                       cac->timeout_ms / 1000.0);
}

/*
 * Sends what it can. A daemon that has stopped listening may have left replies, or its reason, so
 * that only ends the sending, and reading goes on to the end of the stream.
 */
static int push(struct cac *cac)
{
    if (!cac_wants_write(cac))
        return CAC_OK;
    ssize_t count =
        stream_send(&cac->stream, cac->out.data + cac->sent, cac->out.length - cac->sent);
    if (count >= 0)
        cac->sent += (size_t)count;
    else if (errno == EPIPE || errno == ECONNRESET)
        cac->deaf = true;
    else if (errno != EAGAIN && errno != EINTR)
        return client_fail_errno(cac, CAC_DISCONNECTED, "cannot send to", errno);
    return CAC_OK;
}

/* Waits until the socket can be read or, if anything is unsent, written. */
static int pull(struct cac *cac, int64_t deadline)
{
    short events = 0;
    int status =
        client_await(cac, cac_wants_write(cac) ? POLLIN | POLLOUT : POLLIN, deadline, &events);

    if (status == CAC_OK && (events & ~POLLOUT))
        status = receive_some(cac);
    return status == CAC_AGAIN ? CAC_OK : status;
}

/* It reads too, since the daemon stops reading from a client that leaves its replies unread. */
int cac_flush(struct cac *cac)
{
    int status = check_usable(cac);
    int64_t deadline = client_deadline(cac);

    while (status == CAC_OK) {
        size_t unsent = cac->out.length - cac->sent;

        status = push(cac);
        if (status != CAC_OK || !cac_wants_write(cac))
            break;
        if (cac->out.length - cac->sent < unsent)
            deadline = client_deadline(cac);
        status = pull(cac, deadline);
    }
    return status;
}

static enum wire_framing peek_frame(const struct cac *cac, struct wire_header *header)
{
    if (cac->in.length == 0)
        return WIRE_FRAME_PARTIAL;
    return wire_peek_frame(cac->in.data + cac->taken, cac->in.length - cac->taken, header);
}

/* Takes the next frame, and leaves its body in cac->body. */
static int next_frame(struct cac *cac, int64_t deadline, struct wire_header *header)
{
    enum wire_framing framing;

    while ((framing = peek_frame(cac, header)) == WIRE_FRAME_PARTIAL) {
        int status = push(cac);
        if (status != CAC_OK || (status = pull(cac, deadline)) != CAC_OK)
            return status;
    }
    if (framing != WIRE_FRAME_WHOLE)
        return client_bad_reply(cac);
    cac->body = (struct wire_reader){.next = cac->in.data + cac->taken + WIRE_HEADER_SIZE,
                                     .left = header->length};
    cac->taken += WIRE_HEADER_SIZE + header->length;
    return CAC_OK;
}

static void read_rejection(struct cac *cac)
{
    cac->reply.reason = wire_get_u8(&cac->body);
    struct wire_str link = wire_get_str(&cac->body);
    cac->reply.room = wire_get_u32(&cac->body);

    memcpy(cac->refusing_link, link.data, link.length);
    cac->refusing_link[link.length] = '\0';
    cac->reply.link = cac->refusing_link;
    client_fail(cac, CAC_REJECTED, "link %s has room for %u (%s)", cac->reply.link, cac->reply.room,
                cac_reason_name(cac->reply.reason));
}

static void read_failure(struct cac *cac, int status)
{
    if (status > CAC_UNAVAILABLE) {
        client_fail(cac, status, "the daemon answered with status %d", status);
        return;
    }
    struct wire_str message = wire_get_str(&cac->body);
    client_fail(cac, status, "%.*s", (int)message.length, message.data);
    if (status == CAC_UNAVAILABLE)
        cac->reply.cause = wire_get_u8(&cac->body);
}

static int read_reply(struct cac *cac, const struct wire_header *header)
{
    cac->reply = (struct cac_reply){.link = ""};
    if (header->status == WIRE_REJECTED)
        read_rejection(cac);
    else if (header->status != WIRE_OK)
        read_failure(cac, header->status);
    else if (header->type == WIRE_RELEASE)
        cac->reply.released = wire_get_u8(&cac->body);
    else if (header->type == WIRE_RELEASE_OWNER)
        cac->reply.released = wire_get_u64(&cac->body);
    return cac->body.failed ? client_bad_reply(cac) : header->status;
}

/* The oldest request has had its reply, and will not be sent again. */
static void retire(struct cac *cac)
{
    struct wire_header header;

    wire_peek_frame(cac->out.data + cac->answered, cac->out.length - cac->answered, &header);
    cac->answered += WIRE_HEADER_SIZE + header.length;
    cac->replies++;
    size_t dropped = compact(&cac->out, cac->answered < cac->sent ? cac->answered : cac->sent);
    cac->answered -= dropped;
    cac->sent -= dropped;
}

static bool is_farewell(const struct wire_header *header)
{
    return header->type == TYPE_FAREWELL && header->status != WIRE_OK;
}

/* The reply to the oldest request. After a farewell, the socket is closed. */
static int read_answer(struct cac *cac, int64_t deadline)
{
    struct wire_header header = {0};
    int status = next_frame(cac, deadline, &header);

    if (status != CAC_OK)
        return status;
    bool farewell = is_farewell(&header);
    if (!farewell && header.tag != tag_of(cac->replies, header.type))
        return client_bad_reply(cac);
    status = read_reply(cac, &header);
    if (farewell)
        stream_close(&cac->stream);
    return status;
}

static int conclude(struct cac *cac, int status)
{
    if (cac->stream.fd < 0)
        client_close(cac);
    else
        retire(cac);
    return status;
}

static bool another_may_answer(const struct cac *cac, int status)
{
    return status == CAC_DISCONNECTED || status == CAC_TIMED_OUT ||
           (status == CAC_UNAVAILABLE && (cac->reply.cause == CAC_CAUSE_STANDBY ||
                                          cac->reply.cause == CAC_CAUSE_UNKNOWN_OUTCOME));
}

static int receive_from_any(struct cac *cac, int64_t deadline)
{
    int status;

    cac->persisting = true;
    for (int64_t silence = SILENCE_US;;) {
        int64_t until = client_now() + silence;
        status = read_answer(cac, until < deadline ? until : deadline);
        if (!another_may_answer(cac, status) || client_now() + SILENCE_US / 20 >= deadline)
            break;
        /* It may be an active daemon with slow work to do. */
        silence *= status == CAC_TIMED_OUT ? 2 : 1;
        if (!client_fail_over(cac, deadline)) {
            status = CAC_UNREACHABLE;
            break;
        }
    }
    cac->persisting = false;
    return status;
}

static int check_queued(struct cac *cac)
{
    int status = check_usable(cac);

    return status == CAC_OK && cac_pending(cac) == 0
               ? client_fail(cac, CAC_INVALID, "no request is queued")
               : status;
}

int cac_receive(struct cac *cac)
{
    int status = check_queued(cac);

    if (status != CAC_OK)
        return status;
    return conclude(
        cac, (client_may_repeat(cac) ? receive_from_any : read_answer)(cac, client_deadline(cac)));
}

int cac_try_receive(struct cac *cac)
{
    struct wire_header header = {0};
    int status = check_usable(cac);

    if (status == CAC_OK)
        status = push(cac);
    while (status == CAC_OK && peek_frame(cac, &header) == WIRE_FRAME_PARTIAL)
        status = receive_some(cac);
    if (status != CAC_OK)
        return status;
    /* With nothing asked, only a farewell is in order. */
    if (cac_pending(cac) == 0 && !is_farewell(&header))
        return client_bad_reply(cac);
    return conclude(cac, read_answer(cac, NO_DEADLINE));
}
