#include "daemon/listener.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/daemon.h"
#include "daemon/log.h"
#include "daemon/reply.h"
#include "lib/base/memory.h"

#define ACCEPTS_PER_TURN 32
#define OWN_DESCRIPTORS                                                                            \
    24 /* kept from clients, so that the store and a reload always have some                       \
        */
#define COMPLAINT_GAP_MS 10000

struct listener {
    struct daemon *daemon;
    struct event *readable;
    struct event *retry;
    uint64_t quiet_until;
};

static size_t client_limit(const struct daemon *daemon)
{
    size_t limit = daemon_limits(daemon)->clients;
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur >= limit + OWN_DESCRIPTORS)
        return limit;
    return files.rlim_cur > OWN_DESCRIPTORS ? files.rlim_cur - OWN_DESCRIPTORS : 1;
}

static void complain(struct listener *listener, const char *cause)
{
    uint64_t now = listener->daemon->ledger.now;

    if (now < listener->quiet_until)
        return;
    listener->quiet_until = now + COMPLAINT_GAP_MS;
    log_warning("cannot take more than %zu clients: %s", listener->daemon->clients.count, cause);
}

static void turn_away(struct listener *listener, int fd, size_t limit)
{
    struct wire_writer out = {0};
    struct reply reply = {.out = &out};

    reply_unavailable(&reply, WIRE_CAUSE_LIMIT, "the daemon is at its limit of %zu clients", limit);
    send(fd, out.data, out.length, MSG_NOSIGNAL);
    wire_writer_free(&out);
    close(fd);
    complain(listener, "raise server.max_clients or the limit on open files");
}

/* The socket stays readable while descriptors are short, so the loop would spin. */
static void pause_accepting(struct listener *listener)
{
    complain(listener, strerror(errno));
    event_del(listener->readable);
    evtimer_add(listener->retry, &(struct timeval){.tv_usec = 100000});
}

static void on_retry(evutil_socket_t fd, short what, void *context)
{
    struct listener *listener = context;

    (void)fd, (void)what;
    event_add(listener->readable, NULL);
}

static void on_readable(evutil_socket_t listening, short what, void *context)
{
    struct listener *listener = context;
    struct daemon *daemon = listener->daemon;
    size_t limit = client_limit(daemon);

    (void)what;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                pause_accepting(listener);
            return;
        }
        if (daemon->clients.count < limit)
            client_new(daemon, fd);
        else
            turn_away(listener, fd, limit);
    }
}

struct listener *listener_new(struct daemon *daemon, int fd)
{
    struct listener *listener = xcalloc(1, sizeof *listener);

    listener->daemon = daemon;
    listener->readable = event_new(daemon->base, fd, EV_READ | EV_PERSIST, on_readable, listener);
    listener->retry = evtimer_new(daemon->base, on_retry, listener);
    event_add(listener->readable, NULL);
    return listener;
}

void listener_free(struct listener *listener)
{
    if (!listener)
        return;
    event_free(listener->readable);
    event_free(listener->retry);
    free(listener);
}
