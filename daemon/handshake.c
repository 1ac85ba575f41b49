#include "daemon/handshake.h"

#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/daemon.h"
#include "daemon/listener.h"
#include "daemon/log.h"
#include "daemon/tcp.h"
#include "lib/base/memory.h"

#define MAX_HANDSHAKES 512 /* beyond which the oldest gives way */
#define PATIENCE_MS 10000

struct handshake {
    TAILQ_ENTRY(handshake) all;
    struct daemon *daemon;
    struct peer_name address;
    uint64_t deadline;
    struct event *ready;

    /* The worker's while `working`. */
    bool working;
    struct stream stream;
    int outcome;
    const char *failure;
};

static void end(struct handshakes *handshakes, struct handshake *handshake)
{
    TAILQ_REMOVE(&handshakes->all, handshake, all);
    handshakes->count--;
    if (handshake->ready)
        event_free(handshake->ready);
    stream_close(&handshake->stream);
    free(handshake);
}

static void refuse(struct handshake *handshake, const char *why)
{
    log_limited_warning("refused a TLS client at %s: %s", handshake->address.text, why);
    handshake->daemon->counters.rebuffs[REBUFF_HANDSHAKE]++;
    end(&handshake->daemon->handshakes, handshake);
}

static void step(void *context)
{
    struct handshake *handshake = context;

    handshake->outcome = stream_handshake(&handshake->stream);
    if (handshake->outcome < 0)
        handshake->failure = stream_failure(&handshake->stream);
}

static void await(struct handshake *handshake, short what);

static void on_stepped(void *context)
{
    struct handshake *handshake = context;
    struct daemon *daemon = handshake->daemon;
    struct stream stream = handshake->stream;

    handshake->working = false;
    if (handshake->outcome < 0) {
        refuse(handshake, handshake->failure);
    } else if (handshake->outcome > 0) {
        await(handshake, handshake->outcome == POLLIN ? EV_READ : EV_WRITE);
    } else {
        handshake->stream = (struct stream){.fd = -1};
        end(&daemon->handshakes, handshake);
        listener_welcome(daemon, DOOR_TLS, stream);
    }
}

static void on_ready(evutil_socket_t fd, short what, void *context)
{
    struct handshake *handshake = context;

    (void)fd;
    if (what & EV_TIMEOUT || handshake->daemon->ledger.now > handshake->deadline) {
        refuse(handshake, "its handshake took too long");
        return;
    }
    handshake->working = true;
    worker_submit(handshake->daemon->handshakes.worker, step, on_stepped, handshake);
}

static void await(struct handshake *handshake, short what)
{
    uint64_t now = handshake->daemon->ledger.now;
    long left = handshake->deadline > now ? (long)(handshake->deadline - now) : 0;

    if (handshake->ready)
        event_free(handshake->ready);
    handshake->ready =
        event_new(handshake->daemon->base, handshake->stream.fd, what, on_ready, handshake);
    event_add(handshake->ready, &(struct timeval){left / 1000, left % 1000 * 1000});
}

static bool make_room(struct daemon *daemon)
{
    struct handshake *oldest = TAILQ_FIRST(&daemon->handshakes.all);
    size_t spare = listener_spare_descriptors(daemon);

    /* Half of the descriptors that are left, at most. */
    if (daemon->handshakes.count < MAX_HANDSHAKES && daemon->handshakes.count < (spare + 1) / 2)
        return true;
    while (oldest && oldest->working)
        oldest = TAILQ_NEXT(oldest, all);
    if (oldest)
        refuse(oldest, "too many handshakes were under way");
    return oldest != NULL;
}

void handshake_begin(struct daemon *daemon, int fd)
{
    SSL_CTX *context = daemon->ledger.network->access->tls;

    if (!context || !make_room(daemon)) {
        close(fd);
        return;
    }
    struct handshake *handshake = xcalloc(1, sizeof *handshake);
    handshake->daemon = daemon;
    handshake->address = tcp_peer(fd);
    handshake->deadline = daemon->ledger.now + PATIENCE_MS;
    handshake->stream.fd = fd;
    if (!stream_start_tls(&handshake->stream, context))
        out_of_memory();
    TAILQ_INSERT_TAIL(&daemon->handshakes.all, handshake, all);
    daemon->handshakes.count++;
    await(handshake, EV_READ);
}

void handshakes_init(struct handshakes *handshakes)
{
    TAILQ_INIT(&handshakes->all);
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
