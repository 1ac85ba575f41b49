#include "daemon/net/client.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "daemon/base/log.h"
#include "daemon/net/reply.h"
#include "lib/base/memory.h"

/*
 * A client's turn ends at whichever comes first. That is enough requests to spread the cost of a
 * commit, and keeps the next client waiting for well under a millisecond.
 */
#define TURN_REQUESTS 256
#define TURN_BYTES 32768

#define READ_SIZE STREAM_RECORD
#define IDLE_BUFFER 131072 /* an empty buffer larger than this is given back */

static void activate(struct client *client)
{
    if (!client->is_active)
        TAILQ_INSERT_TAIL(&client->clients->active, client, active);
    client->is_active = true;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct client *client = context;

    (void)fd, (void)what;
    if (!wire_reserve(&client->in, READ_SIZE))
        out_of_memory();
    ssize_t got = stream_receive(&client->stream, client->in.data + client->in.length, READ_SIZE);
    if (got > 0)
        client->in.length += (size_t)got;
    else if (got == 0 || (errno != EAGAIN && errno != EINTR))
        client->read_closed = true;
    activate(client);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    activate(context);
}

static void client_new(struct clients *clients, enum transport transport, struct stream stream)
{
    struct client *client = xcalloc(1, sizeof *client);
    struct error error;
    int fd = stream.fd;

    if (!peer_identify(&client->peer, transport, &stream, &error)) {
        log_limited_warning("refused a client: %s", error.text);
        clients->counters->rejected_clients[REJECT_HANDSHAKE]++;
        peer_clear(&client->peer);
        stream_close(&stream);
        free(client);
        return;
    }
    client->clients = clients;
    client->stream = stream;
    client->readable = event_new(clients->base, fd, EV_READ | EV_PERSIST, on_readable, client);
    client->writable = event_new(clients->base, fd, EV_WRITE, on_writable, client);
    LIST_INSERT_HEAD(&clients->all, client, all);
    clients->count++;
    activate(client);
}

size_t clients_spare_descriptors(const struct clients *clients)
{
    struct rlimit files = {0};
    size_t taken = clients->other_descriptors + clients->count;

    getrlimit(RLIMIT_NOFILE, &files);
    return files.rlim_cur > taken ? files.rlim_cur - taken : clients->count == 0;
}

void clients_accept(struct clients *clients, enum transport transport, struct stream stream)
{
    struct wire_writer out = {0};

    if (clients->count < clients->access->server->limits.clients &&
        clients_spare_descriptors(clients) > 0) {
        client_new(clients, transport, stream);
        return;
    }
    reply_unavailable(&(struct reply){.out = &out}, WIRE_CAUSE_LIMIT,
                      "the daemon is at its limit of %zu clients", clients->count);
    stream_send(&stream, out.data, out.length);
    wire_writer_free(&out);
    stream_close(&stream);
    clients->counters->rejected_clients[REJECT_LIMIT]++;
    log_limited_warning("cannot take more than %zu clients: raise server.max_clients or the limit "
                        "on open files",
                        clients->count);
}

static void client_free(struct client *client)
{
    struct clients *clients = client->clients;

    if (client->is_active)
        TAILQ_REMOVE(&clients->active, client, active);
    LIST_REMOVE(client, all);
    clients->count--;
    event_free(client->readable);
    event_free(client->writable);
    stream_close(&client->stream);
    peer_clear(&client->peer);
    job_drop(&client->backup);
    job_drop(&client->job);
    wire_writer_free(&client->in);
    wire_writer_free(&client->out);
    free(client);
}

void client_hold(struct client *client)
{
    if (client->held)
        return;
    client->held = true;
    client->held_in = client->served;
    client->held_out = client->out.length;
}

static enum wire_framing next_frame(const struct client *client, struct wire_header *header)
{
    if (client->broken || client->served == client->in.length)
        return WIRE_FRAME_PARTIAL;
    return wire_peek_frame(client->in.data + client->served, client->in.length - client->served,
                           header);
}

/* A client that does not read its replies gets no more of them. */
static bool is_paused(const struct client *client)
{
    return client->out.length - client->sent >=
           client->clients->access->server->limits.client_buffer;
}

static void refuse_frame(struct client *client, enum wire_framing framing,
                         const struct wire_header *header)
{
    struct reply reply = {.out = &client->out, .type = header->type, .tag = header->tag};

    if (framing == WIRE_FRAME_BAD_VERSION)
        reply_error(&reply, WIRE_UNSUPPORTED, "this daemon speaks version %d, not %u", WIRE_VERSION,
                    header->version);
    else
        reply_error(&reply, WIRE_MALFORMED, "a body of %u bytes is over the limit of %u",
                    header->length, WIRE_MAX_BODY);
    client->broken = true;
}

static void serve(struct client *client)
{
    const struct clients *clients = client->clients;
    size_t last = client->served + TURN_BYTES, prefetched = 0;
    enum outcome outcome = ANSWERED;

    for (size_t i = 0; i < TURN_REQUESTS && client->served < last && outcome == ANSWERED; i++) {
        struct wire_header header;
        enum wire_framing framing = next_frame(client, &header);
        if (framing == WIRE_FRAME_PARTIAL || is_paused(client))
            break;
        if (framing != WIRE_FRAME_WHOLE) {
            refuse_frame(client, framing, &header);
            break;
        }
        struct wire_reader rest = {client->in.data + client->served,
                                   client->in.length - client->served, false};
        if (i >= prefetched)
            prefetched = i + clients->prefetch(clients->context, rest);
        struct wire_reader body = {rest.next + WIRE_HEADER_SIZE, header.length, false};
        outcome = clients->serve(clients->context, client, &header, body);
        if (outcome == ANSWERED || outcome == ANSWERED_SLOWLY) {
            client->served += WIRE_HEADER_SIZE + header.length;
            client->progress = (struct progress){0};
        }
    }
    client->waiting = outcome == WAITING;
}

static void send_replies(struct client *client)
{
    size_t end = client->held ? client->held_out : client->out.length;

    if (client->sent < end && !client->write_closed) {
        ssize_t taken =
            stream_send(&client->stream, client->out.data + client->sent, end - client->sent);
        if (taken > 0)
            client->sent += (size_t)taken;
        else if (errno != EAGAIN && errno != EINTR)
            client->write_closed = true;
    }
    /* What it asked before it hung up is still done: a client need not wait for RELEASE's reply. */
    if (client->write_closed)
        client->sent = end;
    if (client->sent < end)
        event_add(client->writable, NULL);
}

/* Returns how many of the `used` bytes it dropped. Waiting for half keeps the copying linear. */
static size_t compact(struct wire_writer *buffer, size_t used)
{
    if (used < buffer->length / 2)
        return 0;
    wire_discard(buffer, used);
    if (buffer->length == 0 && buffer->capacity > IDLE_BUFFER)
        wire_writer_free(buffer);
    return used;
}

static void compact_buffers(struct client *client)
{
    size_t in = compact(&client->in, client->held ? client->held_in : client->served);
    size_t out = compact(&client->out, client->sent);

    client->served -= in;
    client->sent -= out;
    if (client->held) {
        client->held_in -= in;
        client->held_out -= out;
    }
}

static void set_reading(struct client *client, bool reading)
{
    if (reading == client->reading)
        return;
    client->reading = reading;
    if (reading)
        event_add(client->readable, NULL);
    else
        event_del(client->readable);
}

/* True if the client has a request that could be served now. May free it. */
static bool flush(struct client *client)
{
    struct wire_header header;
    bool has_request = next_frame(client, &header) != WIRE_FRAME_PARTIAL;
    bool over = client->read_closed || client->broken;

    send_replies(client);
    if (over && !has_request && !client->held && client->sent == client->out.length) {
        client_free(client);
        return false;
    }
    set_reading(client, !over && (!has_request || client->in.length - client->served < TURN_BYTES));
    bool ready = has_request && !is_paused(client);
    compact_buffers(client);
    if (!client->held) {
        client->is_active = ready;
        if (!ready)
            TAILQ_REMOVE(&client->clients->active, client, active);
    }
    return ready && !client->waiting;
}

void clients_init(struct clients *clients)
{
    LIST_INIT(&clients->all);
    TAILQ_INIT(&clients->active);
}

void clients_close(struct clients *clients)
{
    for (struct client *client = LIST_FIRST(&clients->all), *next; client; client = next) {
        next = LIST_NEXT(client, all);
        send_replies(client);
        client_free(client);
    }
}

void clients_serve(struct clients *clients)
{
    struct client *client;

    TAILQ_FOREACH (client, &clients->active, active)
        serve(client);
}

static void serve_again(struct client *client)
{
    client->served = client->held_in;
    client->out.length = client->held_out;
    client->progress = (struct progress){0};
    client->broken = false;
    serve(client);
}

void clients_release(struct clients *clients, bool stored)
{
    struct client *client;

    TAILQ_FOREACH (client, &clients->active, active) {
        if (!client->held)
            continue;
        if (!stored)
            serve_again(client);
        client->held = client->waiting = false;
    }
}

bool clients_flush(struct clients *clients)
{
    bool ready = false;

    for (struct client *client = TAILQ_FIRST(&clients->active), *next; client; client = next) {
        next = TAILQ_NEXT(client, active);
        ready |= flush(client);
    }
    return ready;
}
