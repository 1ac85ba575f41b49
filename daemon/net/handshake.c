#include "daemon/net/handshake.h"

#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/base/turn.h"
#include "daemon/net/reply.h"
#include "daemon/net/tcp.h"
#include "daemon/net/trust.h"
#include "lib/base/memory.h"

#define MAX_HANDSHAKES 512 /* at about 50 kB each; beyond this the oldest is closed */
#define TIMEOUT_MS 10000   /* ample for two round trips with losses */

struct handshake {
    TAILQ_ENTRY(handshake) all;
    struct handshakes *handshakes;
    struct peer_name address;
    uint64_t deadline;
    struct event *ready;

    /* The worker's while `working`. */
    bool working;
    struct stream stream;
    int outcome;
    char *failure;
};

static void end(struct handshakes *handshakes, struct handshake *handshake)
{
    TAILQ_REMOVE(&handshakes->all, handshake, all);
    handshakes->count--;
    if (handshake->ready)
        event_free(handshake->ready);
    stream_close(&handshake->stream);
    free(handshake->failure);
    free(handshake);
}

static void refuse(struct handshake *handshake, const char *why)
{
    log_limited_warning("refused a TLS client at %s: %s", handshake->address.text, why);
    handshake->handshakes->clients->counters->rejected_clients[REJECT_HANDSHAKE]++;
    end(handshake->handshakes, handshake);
}

/* A handshake ends well in spite of a fault in the daemon's revocation lists, for this answer. */
static void deny_if_unverified(struct handshake *handshake)
{
    const SSL *ssl = handshake->stream.ssl;
    struct wire_writer out = {0};
    struct error error;
    double until;

    if (trust_verify(SSL_get_SSL_CTX(ssl), ssl, &until, &error))
        return;
    reply_error(&(struct reply){.out = &out}, WIRE_DENIED, "%s", error.text);
    stream_send(&handshake->stream, out.data, out.length);
    wire_writer_free(&out);
    handshake->failure = xstrdup(error.text);
}

static void step(void *context)
{
    struct handshake *handshake = context;

    handshake->outcome = stream_handshake(&handshake->stream);
    if (handshake->outcome < 0)
        handshake->failure = xstrdup(stream_failure(&handshake->stream));
    else if (handshake->outcome == 0)
        deny_if_unverified(handshake);
}

static void await(struct handshake *handshake, short what);

static void on_stepped(void *context)
{
    struct handshake *handshake = context;
    struct handshakes *handshakes = handshake->handshakes;
    struct stream stream = handshake->stream;

    handshake->working = false;
    if (handshake->failure) {
        refuse(handshake, handshake->failure);
    } else if (handshake->outcome > 0) {
        await(handshake, handshake->outcome == POLLIN ? EV_READ : EV_WRITE);
    } else {
        handshake->stream = (struct stream){.fd = -1};
        end(handshakes, handshake);
        clients_accept(handshakes->clients, TRANSPORT_TLS, stream);
    }
}

static void on_ready(evutil_socket_t fd, short what, void *context)
{
    struct handshake *handshake = context;

    (void)fd;
    if (what & EV_TIMEOUT || monotonic_ms() > handshake->deadline) {
        refuse(handshake, "its handshake took too long");
        return;
    }
    handshake->working = true;
    worker_submit(handshake->handshakes->worker, step, on_stepped, handshake);
}

static void await(struct handshake *handshake, short what)
{
    uint64_t now = monotonic_ms();
    long left = handshake->deadline > now ? (long)(handshake->deadline - now) : 0;

    if (handshake->ready)
        event_free(handshake->ready);
    handshake->ready = event_new(handshake->handshakes->clients->base, handshake->stream.fd, what,
                                 on_ready, handshake);
    event_add(handshake->ready, &(struct timeval){left / 1000, left % 1000 * 1000});
}

static bool make_room(struct handshakes *handshakes)
{
    struct handshake *oldest = TAILQ_FIRST(&handshakes->all);
    size_t spare = clients_spare_descriptors(handshakes->clients);

    /* Half of the descriptors that are left, at most. */
    if (handshakes->count < MAX_HANDSHAKES && handshakes->count < (spare + 1) / 2)
        return true;
    while (oldest && oldest->working)
        oldest = TAILQ_NEXT(oldest, all);
    if (oldest)
        refuse(oldest, "too many handshakes were under way");
    return oldest != NULL;
}

void handshake_begin(struct handshakes *handshakes, int fd)
{
    SSL_CTX *context = handshakes->clients->access->tls;

    if (!context || !make_room(handshakes)) {
        close(fd);
        return;
    }
    struct handshake *handshake = xcalloc(1, sizeof *handshake);
    handshake->handshakes = handshakes;
    handshake->address = tcp_peer(fd);
    handshake->deadline = monotonic_ms() + TIMEOUT_MS;
    handshake->stream.fd = fd;
    if (!stream_start_tls(&handshake->stream, context))
        out_of_memory();
    TAILQ_INSERT_TAIL(&handshakes->all, handshake, all);
    handshakes->count++;
    await(handshake, EV_READ);
}

bool handshakes_open(struct handshakes *handshakes, struct clients *clients, struct error *error)
{
    TAILQ_INIT(&handshakes->all);
    handshakes->clients = clients;
    handshakes->worker = worker_start(clients->base, error);
    return handshakes->worker != NULL;
}

void handshakes_close(struct handshakes *handshakes)
{
    worker_stop(handshakes->worker);
    for (struct handshake *handshake = TAILQ_FIRST(&handshakes->all), *next; handshake;
         handshake = next) {
        next = TAILQ_NEXT(handshake, all);
        end(handshakes, handshake);
    }
}
