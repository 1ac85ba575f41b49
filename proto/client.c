/* The pipeline: requests out and replies in, over one socket. */
#include "proto/client.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

#define READ_SIZE 65536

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
    return cac->fd < 0 ? client_fail(cac, CAC_DISCONNECTED, "not connected") : CAC_OK;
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

/* Drops the `*done` bytes at the front once they are half the buffer, so moving takes linear time.
 */
static void compact(struct wire_writer *buffer, size_t *done)
{
    if (*done >= buffer->length - *done) {
        wire_discard(buffer, *done);
        *done = 0;
    }
}

/* Sends what the socket takes at once. Returns 0 or an errno. */
static int send_some(struct cac *cac)
{
    if (cac->out.length == 0)
        return 0;
    ssize_t count = send(cac->fd, cac->out.data + cac->sent, cac->out.length - cac->sent,
                         MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count < 0)
        return errno == EAGAIN || errno == EINTR ? 0 : errno;
    cac->sent += (size_t)count;
    compact(&cac->out, &cac->sent);
    return 0;
}

static int receive_some(struct cac *cac)
{
    compact(&cac->in, &cac->taken);
    if (!wire_reserve(&cac->in, READ_SIZE))
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    ssize_t count = recv(cac->fd, cac->in.data + cac->in.length, READ_SIZE, MSG_DONTWAIT);
    if (count > 0)
        cac->in.length += (size_t)count;
    else if (cac->out.length && (count == 0 || errno == ECONNRESET))
        cac->out.length = cac->sent = 0; /* ends a flush, and keeps the replies that it has read */
    else if (count == 0)
        return client_fail(cac, CAC_DISCONNECTED, "the daemon at %s closed the connection",
                           cac->address);
    else if (errno != EAGAIN && errno != EINTR)
        return client_fail_errno(cac, CAC_DISCONNECTED, "lost the connection to", errno);
    return CAC_OK;
}

/* Waits until the socket can be read or, if anything is unsent, written. */
static int await_socket(struct cac *cac, int64_t deadline, short *events)
{
    struct pollfd watch = {.fd = cac->fd, .events = cac->out.length ? POLLIN | POLLOUT : POLLIN};

    for (int64_t left; (left = deadline - client_now()) > 0;) {
        int ready = poll(&watch, 1, left / 1000 < INT_MAX ? (int)(left / 1000) + 1 : INT_MAX);
        if (ready > 0) {
            *events = watch.revents;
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
 * that only drops the unsent requests, and reading goes on to the end of the stream.
 */
static int push(struct cac *cac)
{
    int failure = send_some(cac);

    if (failure && failure != EPIPE && failure != ECONNRESET)
        return client_fail_errno(cac, CAC_DISCONNECTED, "cannot send to", failure);
    if (failure)
        cac->out.length = cac->sent = 0;
    return CAC_OK;
}

static int pull(struct cac *cac, int64_t deadline)
{
    short events = 0;
    int status = await_socket(cac, deadline, &events);

    return status == CAC_OK && (events & ~POLLOUT) ? receive_some(cac) : status;
}

/* It reads too, since the daemon stops reading from a client that leaves its replies unread. */
int cac_flush(struct cac *cac)
{
    int status = check_usable(cac);
    int64_t deadline = client_deadline(cac);

    while (status == CAC_OK) {
        size_t unsent = cac->out.length - cac->sent;

        status = push(cac);
        if (status != CAC_OK || cac->out.length == 0)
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
static int next_frame(struct cac *cac, struct wire_header *header)
{
    enum wire_framing framing;
    int64_t deadline = 0;

    while ((framing = peek_frame(cac, header)) == WIRE_FRAME_PARTIAL) {
        deadline = deadline ? deadline : client_deadline(cac);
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

int cac_receive(struct cac *cac)
{
    struct wire_header header = {0};
    int status = check_usable(cac);

    if (status == CAC_OK && cac_pending(cac) == 0)
        return client_fail(cac, CAC_INVALID, "no request is queued");
    if (status != CAC_OK || (status = next_frame(cac, &header)) != CAC_OK)
        return status;

    bool farewell = header.type == TYPE_FAREWELL && header.status != WIRE_OK;
    if (!farewell && header.tag != tag_of(cac->replies, header.type))
        return client_bad_reply(cac);
    cac->replies++;
    status = read_reply(cac, &header);
    if (farewell)
        client_close(cac);
    return status;
}
