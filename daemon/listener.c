#include "daemon/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "daemon/daemon.h"
#include "daemon/log.h"
#include "daemon/metrics.h"
#include "daemon/reply.h"
#include "daemon/socket_file.h"
#include "daemon/tcp.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define ACCEPTS_PER_TURN 32
#define OWN_DESCRIPTORS 32 /* kept from clients, for the store and a reload */
#define MAX_LISTENERS (3 * CONFIG_MAX_ENDPOINTS + 1)

struct listener {
    struct daemon *daemon;
    enum door door;
    int fd;
    struct event *readable;
    struct event *retry;
};

struct listeners {
    struct daemon *daemon;
    char *socket_path; /* NULL if the service manager made the socket */
    struct socket_file socket;
    size_t n;
    struct listener at[MAX_LISTENERS];
};

size_t listener_spare_descriptors(const struct daemon *daemon)
{
    struct rlimit files = {0};
    size_t taken =
        OWN_DESCRIPTORS + (daemon->metrics ? METRICS_DESCRIPTORS : 0) + daemon->clients.count;

    getrlimit(RLIMIT_NOFILE, &files);
    return files.rlim_cur > taken ? files.rlim_cur - taken : daemon->clients.count == 0;
}

static void complain(const struct daemon *daemon, const char *cause)
{
    log_limited_warning("cannot take more than %zu clients: %s", daemon->clients.count, cause);
}

void listener_welcome(struct daemon *daemon, enum door door, struct stream stream)
{
    struct wire_writer out = {0};

    if (daemon->clients.count < daemon_limits(daemon)->clients &&
        listener_spare_descriptors(daemon) > 0) {
        client_new(daemon, door, stream);
        return;
    }
    reply_unavailable(&(struct reply){.out = &out}, WIRE_CAUSE_LIMIT,
                      "the daemon is at its limit of %zu clients", daemon->clients.count);
    stream_send(&stream, out.data, out.length);
    wire_writer_free(&out);
    stream_close(&stream);
    daemon->counters.rebuffs[REBUFF_LIMIT]++;
    complain(daemon, "raise server.max_clients or the limit on open files");
}

/* The socket stays readable while descriptors are short, so the loop would spin. */
static void pause_accepting(struct listener *listener)
{
    complain(listener->daemon, strerror(errno));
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

    (void)what;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                pause_accepting(listener);
            return;
        }
        if (listener->door != DOOR_UNIX)
            tcp_tune(fd);
        if (listener->door == DOOR_TLS)
            handshake_begin(listener->daemon, fd);
        else
            listener_welcome(listener->daemon, listener->door, (struct stream){.fd = fd});
    }
}

static void add(struct listeners *listeners, enum door door, int fd)
{
    struct listener *listener = &listeners->at[listeners->n++];
    struct event_base *base = listeners->daemon->base;

    *listener = (struct listener){listeners->daemon, door, fd,
                                  event_new(base, fd, EV_READ | EV_PERSIST, on_readable, listener),
                                  evtimer_new(base, on_retry, listener)};
}

/* Sets *passed if one of them is at `path`, or for a NULL `path` if there is any. */
static bool adopt_passed(struct listeners *listeners, const char *path, bool *passed,
                         struct error *error)
{
    int n = sd_listen_fds(1);

    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + n; fd++) {
        if (sd_is_socket_unix(fd, SOCK_STREAM, 1, NULL, 0) <= 0 || n > CONFIG_MAX_ENDPOINTS)
            return fail(error,
                        "the service manager may pass only listening Unix stream sockets, "
                        "up to %d; name TCP addresses in the configuration",
                        CONFIG_MAX_ENDPOINTS);
        fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
        add(listeners, DOOR_UNIX, fd);
        *passed |= sd_is_socket_unix(fd, SOCK_STREAM, 1, path, 0) > 0;
    }
    return true;
}

static bool open_unix(struct listeners *listeners, const char *path, struct error *error)
{
    const struct server_config *server = &listeners->daemon->ledger.network->config->server;
    bool passed = false;

    if (!adopt_passed(listeners, path, &passed, error))
        return false;
    if (passed)
        return true;
    listeners->socket_path = xstrdup(path ? path : server->socket);
    if (!socket_file_open(&listeners->socket, listeners->socket_path, server, error))
        return false;
    add(listeners, DOOR_UNIX, listeners->socket.fd);
    return true;
}

static bool open_tcp(struct listeners *listeners, enum door door, const struct endpoints *endpoints,
                     struct error *error)
{
    for (size_t i = 0; i < endpoints->n; i++) {
        int fd = tcp_listen(&endpoints->at[i], error);
        if (fd < 0)
            return false;
        add(listeners, door, fd);
        log_info("listening on %s%s", shown(endpoints->at[i].text).text,
                 door == DOOR_TLS ? " for TLS" : "");
    }
    return true;
}

struct listeners *listeners_open(struct daemon *daemon, const char *socket_path,
                                 struct error *error)
{
    const struct server_config *server = &daemon->ledger.network->config->server;
    struct listeners *listeners = xcalloc(1, sizeof *listeners);

    listeners->daemon = daemon;
    listeners->socket.fd = -1;
    if (open_unix(listeners, socket_path, error) &&
        open_tcp(listeners, DOOR_PLAIN, &server->plain, error) &&
        open_tcp(listeners, DOOR_TLS, &server->secure, error))
        return listeners;
    listeners_close(listeners);
    return NULL;
}

void listeners_start(struct listeners *listeners)
{
    for (size_t i = 0; i < listeners->n; i++)
        event_add(listeners->at[i].readable, NULL);
    log_info("ready on %s", listeners->socket_path ? shown(listeners->socket_path).text
                                                   : "the service manager's socket");
}

void listeners_close(struct listeners *listeners)
{
    if (!listeners)
        return;
    for (size_t i = 0; i < listeners->n; i++) {
        event_free(listeners->at[i].readable);
        event_free(listeners->at[i].retry);
        if (listeners->at[i].fd != listeners->socket.fd)
            close(listeners->at[i].fd);
    }
    socket_file_close(&listeners->socket);
    free(listeners->socket_path);
    free(listeners);
}
