#include "tools/cacbench/engine.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "tools/cacbench/socket.h"

#define BULK_DEPTH 256 /* for building up and cleaning up, which are not measured */
#define READ_SIZE 16384
#define MAX_EVENTS 256
#define PROBE_PAUSE_NS 200000 /* after each reply, so that a probe adds little load of its own */

struct request {
    uint64_t sent_ns;
    uint64_t serial;
    enum verb verb;
};

/* The indexes of a ring buffer, in an array whose size is a power of two. */
struct ring {
    uint64_t head;
    uint64_t tail;
    uint64_t mask;
};

struct client {
    int fd;
    bool blocked; /* waits for room to write */
    char id_stem[ID_SIZE - ID_SERIAL_DIGITS];
    uint64_t next_serial;
    uint64_t to_hold; /* this client's part of load->hold */
    uint64_t quota;   /* requests left in this phase */
    uint64_t admitting;
    struct ring flight;
    struct request *requests;
    struct ring held;
    uint64_t *serials; /* oldest first */
    struct wire_writer out;
    struct wire_writer in;
};

struct engine {
    const struct load *load;
    const struct dialect *dialect;
    const volatile sig_atomic_t *stop;
    struct prepared_request prepared[N_VERBS];
    int epoll;
    struct client *clients;
    size_t n_clients;

    enum phase phase;
    struct tally *tally;
    uint64_t depth;
    uint64_t deadline_ns;
    uint64_t in_flight;
    uint64_t sessions; /* asked for so far */
};

static void *ring_allocate(struct ring *ring, uint64_t least, size_t item_size)
{
    while (ring->mask + 1 < least)
        ring->mask = 2 * ring->mask + 1;
    return xcalloc(ring->mask + 1, item_size);
}

static uint64_t ring_count(const struct ring *ring)
{
    return ring->tail - ring->head;
}

static uint64_t ring_push(struct ring *ring)
{
    return ring->tail++ & ring->mask;
}

static uint64_t ring_pop(struct ring *ring)
{
    return ring->head++ & ring->mask;
}

/* Only what was acknowledged is released, so an id never has two requests under way. */
static enum verb next_verb(enum phase phase, const struct client *client)
{
    uint64_t held = ring_count(&client->held);

    switch (phase) {
    case PHASE_FILL:
        return VERB_ADMIT;
    case PHASE_CHURN:
        return held && held + client->admitting >= client->to_hold ? VERB_RELEASE : VERB_ADMIT;
    case PHASE_CLEAN:
        return VERB_RELEASE;
    default:
        return VERB_PING;
    }
}

static void queue_request(struct engine *engine, struct client *client, uint64_t now)
{
    enum verb verb = next_verb(engine->phase, client);
    const struct prepared_request *prepared = &engine->prepared[verb];
    uint64_t serial = 0;

    if (!wire_reserve(&client->out, prepared->bytes.length))
        out_of_memory();
    char *at = (char *)client->out.data + client->out.length;
    memcpy(at, prepared->bytes.data, prepared->bytes.length);
    client->out.length += prepared->bytes.length;

    if (verb != VERB_PING) {
        serial =
            verb == VERB_ADMIT ? client->next_serial++ : client->serials[ring_pop(&client->held)];
        memcpy(at + prepared->id_at, client->id_stem, sizeof client->id_stem);
        put_id_digits(at + prepared->id_at + sizeof client->id_stem, serial, ID_SERIAL_DIGITS);
    }
    if (verb == VERB_ADMIT && engine->load->streams)
        engine->dialect->vary(engine->load, prepared, client->out.data + client->out.length,
                              engine->sessions++);
    client->requests[ring_push(&client->flight)] = (struct request){now, serial, verb};
    client->admitting += verb == VERB_ADMIT;
    engine->in_flight++;
}

static bool watch(struct engine *engine, struct client *client, int operation, struct error *error)
{
    struct epoll_event event = {EPOLLIN | (client->blocked ? EPOLLOUT : 0), {.ptr = client}};

    return epoll_ctl(engine->epoll, operation, client->fd, &event) == 0 ||
           fail(error, "cannot watch a socket: %s", strerror(errno));
}

static bool flush(struct engine *engine, struct client *client, struct error *error)
{
    if (client->out.length == 0)
        return true;
    ssize_t sent =
        send(client->fd, client->out.data, client->out.length, MSG_NOSIGNAL | MSG_DONTWAIT);

    /* A server that has closed may have said why, which the next read finds. */
    if (sent < 0 && errno != EAGAIN && errno != EPIPE)
        return socket_fail(engine->load, errno, error);
    if (sent >= 0 || errno == EPIPE)
        wire_discard(&client->out, sent >= 0 ? (size_t)sent : client->out.length);
    if (client->blocked == (client->out.length > 0))
        return true;
    client->blocked = !client->blocked;
    return watch(engine, client, EPOLL_CTL_MOD, error);
}

static bool top_up(struct engine *engine, struct client *client, uint64_t now, struct error *error)
{
    bool stopped = *engine->stop || engine->tally->outcomes[OUTCOME_BAD_INPUT];

    if (now >= engine->deadline_ns || (stopped && engine->phase != PHASE_CLEAN))
        client->quota = 0;
    for (; client->quota && ring_count(&client->flight) < engine->depth; client->quota--)
        queue_request(engine, client, now);
    return flush(engine, client, error);
}

static bool may_be_held(enum verb verb, enum outcome outcome)
{
    if (verb == VERB_ADMIT)
        return outcome == OUTCOME_ACCEPTED || outcome == OUTCOME_UNKNOWN;
    return verb == VERB_RELEASE && outcome >= OUTCOME_ERROR;
}

static bool take_replies(struct engine *engine, struct client *client, uint64_t now,
                         struct error *error)
{
    struct wire_reader in = {.next = client->in.data, .left = client->in.length};
    struct tally *tally = engine->tally;

    while (in.left > 0) {
        const struct request *request =
            &client->requests[client->flight.head & client->flight.mask];
        struct wire_str message;
        enum outcome outcome = engine->dialect->take_reply(&in, request->verb, &message);

        if (outcome == OUTCOME_PARTIAL)
            break;
        if (outcome == OUTCOME_GARBLED || ring_count(&client->flight) == 0)
            return fail(error, "%s does not answer as %s would", shown(engine->load->socket).text,
                        engine->dialect->server);
        if (outcome >= OUTCOME_ERROR && engine->phase == PHASE_GREET)
            return fail(error, "%s", shown_bytes(message.data, message.length).text);
        if (outcome >= OUTCOME_ERROR && tally_errors(tally) == 0)
            tally->first_error = shown_bytes(message.data, message.length);

        tally->outcomes[outcome]++;
        histogram_add(&tally->latency, now - request->sent_ns);
        if (may_be_held(request->verb, outcome))
            client->serials[ring_push(&client->held)] = request->serial;
        client->admitting -= request->verb == VERB_ADMIT;
        ring_pop(&client->flight);
        engine->in_flight--;
    }
    wire_discard(&client->in, client->in.length - in.left);
    return true;
}

static bool serve(struct engine *engine, const struct epoll_event *event, struct error *error)
{
    struct client *client = event->data.ptr;
    struct wire_writer *in = &client->in;

    if (event->events == EPOLLOUT)
        return flush(engine, client, error);
    if (!wire_reserve(in, READ_SIZE))
        out_of_memory();
    ssize_t got = recv(client->fd, in->data + in->length, in->capacity - in->length, MSG_DONTWAIT);
    if (got <= 0)
        return (got < 0 && errno == EAGAIN) || socket_fail(engine->load, got ? errno : 0, error);
    in->length += (size_t)got;

    uint64_t now = monotonic_ns();
    if (!take_replies(engine, client, now, error))
        return false;
    if (engine->load->probe && (engine->phase == PHASE_CHURN || engine->phase == PHASE_PING)) {
        nanosleep(&(struct timespec){.tv_nsec = PROBE_PAUSE_NS}, NULL);
        now = monotonic_ns();
    }
    return top_up(engine, client, now, error);
}

static uint64_t quota_of(enum phase phase, const struct client *client)
{
    switch (phase) {
    case PHASE_GREET:
        return 1;
    case PHASE_FILL:
        return client->to_hold;
    case PHASE_CLEAN:
        return ring_count(&client->held);
    default:
        return UINT64_MAX;
    }
}

static bool exchange(struct engine *engine, struct error *error)
{
    struct epoll_event events[MAX_EVENTS];

    for (size_t i = 0; i < engine->n_clients; i++) {
        engine->clients[i].quota = quota_of(engine->phase, &engine->clients[i]);
        if (!top_up(engine, &engine->clients[i], monotonic_ns(), error))
            return false;
    }
    while (engine->in_flight > 0) {
        int ready = epoll_wait(engine->epoll, events, MAX_EVENTS, (int)engine->load->timeout_ms);

        if (ready == 0 || (ready < 0 && errno != EINTR))
            return socket_fail(engine->load, ready ? errno : EAGAIN, error);
        for (int i = 0; i < ready; i++)
            if (!serve(engine, &events[i], error))
                return false;
    }
    return true;
}

static uint64_t bulk_depth(const struct load *load)
{
    return load->depth > BULK_DEPTH ? load->depth : BULK_DEPTH;
}

bool engine_run(struct engine *engine, enum phase phase, struct tally *tally, struct error *error)
{
    const struct load *load = engine->load;
    bool timed = phase == PHASE_CHURN || phase == PHASE_PING;
    bool measured = timed || (phase == PHASE_FILL && load->mode == MODE_FILL);
    clock_t cpu_start = clock();
    uint64_t start = monotonic_ns();

    engine->phase = phase;
    engine->tally = tally;
    engine->depth = measured ? load->depth : bulk_depth(load);
    engine->deadline_ns = timed ? start + load->time_ms * 1000000 : UINT64_MAX;
    bool finished = exchange(engine, error);
    tally->seconds = (double)(monotonic_ns() - start) / 1e9;
    tally->cpu_seconds = (double)(clock() - cpu_start) / CLOCKS_PER_SEC;
    return finished;
}

uint64_t engine_held(const struct engine *engine)
{
    bool changing = engine->phase != PHASE_GREET && engine->phase != PHASE_PING;
    uint64_t held = changing ? engine->in_flight : 0;

    for (size_t i = 0; i < engine->n_clients; i++)
        held += ring_count(&engine->clients[i].held);
    return held;
}

static bool add_client(struct engine *engine, struct error *error)
{
    const struct load *load = engine->load;
    size_t number = engine->n_clients;
    struct client *client = &engine->clients[number];

    client->fd = socket_connect(load, error);
    if (client->fd < 0)
        return false;
    engine->n_clients++;
    memcpy(client->id_stem, load->prefix, ID_PREFIX_DIGITS);
    put_id_digits(client->id_stem + ID_PREFIX_DIGITS, number, ID_CLIENT_DIGITS);
    client->to_hold = load->hold / load->clients + (number < load->hold % load->clients);
    client->requests = ring_allocate(&client->flight, bulk_depth(load), sizeof *client->requests);
    /* The second term is for releases that fail, after admissions have taken their place. */
    client->serials =
        ring_allocate(&client->held, client->to_hold + load->depth, sizeof *client->serials);
    return watch(engine, client, EPOLL_CTL_ADD, error);
}

static bool connect_all(struct engine *engine, struct error *error)
{
    if (engine->epoll < 0)
        return fail(error, "cannot watch sockets: %s", strerror(errno));
    if (!engine->dialect->prepare(engine->load, engine->prepared, error))
        return false;
    for (enum verb verb = 0; verb < N_VERBS; verb++)
        if (engine->prepared[verb].bytes.failed)
            out_of_memory();
    while (engine->n_clients < engine->load->clients)
        if (!add_client(engine, error))
            return false;
    return true;
}

struct engine *engine_new(const struct load *load, const volatile sig_atomic_t *stop,
                          struct error *error)
{
    struct engine *engine = xcalloc(1, sizeof *engine);

    engine->load = load;
    engine->dialect = load->redis ? &redis_dialect : &cacd_dialect;
    engine->stop = stop;
    engine->clients = xcalloc(load->clients, sizeof *engine->clients);
    engine->epoll = epoll_create1(EPOLL_CLOEXEC);
    if (connect_all(engine, error))
        return engine;
    engine_free(engine);
    return NULL;
}

void engine_free(struct engine *engine)
{
    for (size_t i = 0; i < engine->n_clients; i++) {
        struct client *client = &engine->clients[i];

        close(client->fd);
        free(client->requests);
        free(client->serials);
        wire_writer_free(&client->out);
        wire_writer_free(&client->in);
    }
    for (enum verb verb = 0; verb < N_VERBS; verb++)
        wire_writer_free(&engine->prepared[verb].bytes);
    if (engine->epoll >= 0)
        close(engine->epoll);
    free(engine->clients);
    free(engine);
}
