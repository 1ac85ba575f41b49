#include "daemon/client.h"

#include <errno.h>
#include <stdlib.h>

#include "daemon/log.h"
#include "daemon/request.h"
#include "lib/base/memory.h"

/* A turn ends at whichever comes first. */
#define TURN_REQUESTS 256
#define TURN_BYTES 32768

#define READ_SIZE STREAM_RECORD
#define IDLE_BUFFER 131072 /* an empty buffer larger than this is given back */

static void activate(struct client *client)
{
    if (!client->is_active)
        TAILQ_INSERT_TAIL(&client->daemon->clients.active, client, active);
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
        client->ended = true;
    activate(client);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    activate(context);
}

void client_new(struct daemon *daemon, enum door door, struct stream stream)
{
    struct client *client = xcalloc(1, sizeof *client);
    struct error error;
    int fd = stream.fd;

    if (!peer_identify(&client->peer, door, &stream, &error)) {
        log_limited_warning("refused a client: %s", error.text);
        daemon->counters.rebuffs[REBUFF_HANDSHAKE]++;
        peer_clear(&client->peer);
        stream_close(&stream);
        free(client);
        return;
    }
    client->daemon = daemon;
    client->stream = stream;
    client->readable = event_new(daemon->base, fd, EV_READ | EV_PERSIST, on_readable, client);
    client->writable = event_new(daemon->base, fd, EV_WRITE, on_writable, client);
    LIST_INSERT_HEAD(&daemon->clients.all, client, all);
    daemon->clients.count++;
    activate(client);
}

static void client_free(struct client *client)
{
    struct clients *clients = &client->daemon->clients;

    if (client->is_active)
        TAILQ_REMOVE(&clients->active, client, active);
    LIST_REMOVE(client, all);
    clients->count--;
    event_free(client->readable);
    event_free(client->writable);
    stream_close(&client->stream);
    peer_clear(&client->peer);
    errand_drop(&client->backup);
    errand_drop(&client->portrait);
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
    return client->out.length - client->sent >= daemon_limits(client->daemon)->client_buffer;
}

static enum outcome serve_frame(struct client *client, enum wire_framing framing,
                                const struct wire_header *header)
{
    struct request request = {
        .daemon = client->daemon,
        .client = client,
        .body = {client->in.data + client->served + WIRE_HEADER_SIZE, header->length, false},
        .reply = {.out = &client->out, .type = header->type, .tag = header->tag},
    };

    if (framing == WIRE_FRAME_WHOLE)
        return request_dispatch(&request, header);
    if (framing == WIRE_FRAME_BAD_VERSION)
        reply_error(&request.reply, WIRE_UNSUPPORTED, "this daemon speaks version %d, not %u",
                    WIRE_VERSION, header->version);
    else
        reply_error(&request.reply, WIRE_MALFORMED, "a body of %u bytes is over the limit of %u",
                    header->length, WIRE_MAX_BODY);
    client->broken = true;
    return ANSWERED;
}

/* In a large ledger, waiting for memory is most of a request's time. */
static void look_ahead(const struct client *client)
{
    struct wire_str ids[ROSTER_LOOKAHEAD];
    struct wire_header header;
    size_t at = client->served, n = 0;

    while (n < ROSTER_LOOKAHEAD &&
           wire_peek_frame(client->in.data + at, client->in.length - at, &header) ==
               WIRE_FRAME_WHOLE &&
           header.type >= WIRE_ADMIT && header.type <= WIRE_RENEW) {
        struct wire_reader body = {client->in.data + at + WIRE_HEADER_SIZE, header.length, false};
        ids[n++] = wire_get_str(&body);
        at += WIRE_HEADER_SIZE + header.length;
    }
    if (n > 1)
        roster_expect(&client->daemon->ledger.roster, ids, n);
}

static void serve(struct client *client)
{
    size_t last = client->served + TURN_BYTES;
    enum outcome outcome = ANSWERED;

    for (int i = 0; i < TURN_REQUESTS && client->served < last && outcome == ANSWERED; i++) {
        struct wire_header header;
        enum wire_framing framing = next_frame(client, &header);
        if (framing == WIRE_FRAME_PARTIAL || is_paused(client))
            break;
        if (i % ROSTER_LOOKAHEAD == 0)
            look_ahead(client);
        outcome = serve_frame(client, framing, &header);
        if (framing == WIRE_FRAME_WHOLE && (outcome == ANSWERED || outcome == ANSWERED_SLOWLY)) {
            client->served += WIRE_HEADER_SIZE + header.length;
            client->progress = (struct progress){0};
        }
    }
    client->waiting = outcome == WAITING;
}

static void send_replies(struct client *client)
{
    size_t end = client->held ? client->held_out : client->out.length;

    if (client->sent < end && !client->deaf) {
        ssize_t taken =
            stream_send(&client->stream, client->out.data + client->sent, end - client->sent);
        if (taken > 0)
            client->sent += (size_t)taken;
        else if (errno != EAGAIN && errno != EINTR)
            client->deaf = true;
    }
    /* What it asked before it hung up is still done: a release may not wait for its reply. */
    if (client->deaf)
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
    bool over = client->ended || client->broken;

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
            TAILQ_REMOVE(&client->daemon->clients.active, client, active);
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

void clients_release(struct clients *clients)
{
    struct client *client;

    TAILQ_FOREACH (client, &clients->active, active) {
        if (client->held)
            client->held = client->waiting = false;
    }
}

void clients_serve_again(struct clients *clients)
{
    struct client *client;

    TAILQ_FOREACH (client, &clients->active, active) {
        if (!client->held)
            continue;
        client->served = client->held_in;
        client->out.length = client->held_out;
        client->progress = (struct progress){0};
        client->broken = false;
        serve(client);
    }
    clients_release(clients);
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
