#include "daemon/metrics/http.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "lib/base/memory.h"

#define MAX_REQUEST 8192  /* bytes of headers, as common web servers allow */
#define MAX_IGNORED 65536 /* bytes after the request */
#define MAX_PAGES 4       /* being sent at one time, since each may take tens of megabytes */
#define REQUEST_SECONDS 5 /* a scraper sends its request at once */
#define REPLY_SECONDS 30  /* three times as long as Prometheus waits by default */

/* What one turn of the loop spends on scrapers, over all connections. */
#define ACCEPTS_PER_TURN 4
#define TURN_BYTES 262144

/* In the order in which they give way to a new connection. */
enum phase {
    PHASE_CLOSING, /* closing with input unread would reset the connection, and lose the reply */
    PHASE_READING,
    PHASE_WRITING,
    PHASE_WAITING,
};

struct page {
    size_t readers;
    uint64_t serial;
    struct wire_writer body;
};

struct connection {
    struct http *http;
    TAILQ_ENTRY(connection) all;
    int fd;
    enum phase phase;
    struct event *ready;
    struct event *deadline;

    bool head_only;
    struct page *page; /* follows `text`, or NULL */
    size_t sent;
    size_t ignored;
    size_t length;
    char text[MAX_REQUEST + 1]; /* the request, and then the start of the reply */
};

struct http {
    struct event_base *base;
    int fd;
    const char *path;
    const char *content_type;
    struct event *readable;
    struct event *retry;
    TAILQ_HEAD(, connection) connections; /* the oldest first */
    size_t n_connections;
    size_t n_waiting;
    struct page pages[MAX_PAGES];
    uint64_t n_published;
};

static void on_ready(evutil_socket_t fd, short what, void *context);

static void drop_page(struct connection *connection)
{
    if (connection->page && --connection->page->readers == 0)
        wire_writer_free(&connection->page->body);
    connection->page = NULL;
}

static void hang_up(struct connection *connection)
{
    struct http *http = connection->http;

    http->n_waiting -= connection->phase == PHASE_WAITING;
    http->n_connections--;
    TAILQ_REMOVE(&http->connections, connection, all);
    drop_page(connection);
    event_free(connection->ready);
    event_free(connection->deadline);
    close(connection->fd);
    free(connection);
}

static void enter(struct connection *connection, enum phase phase)
{
    struct http *http = connection->http;
    bool replying = phase == PHASE_WAITING || phase == PHASE_WRITING;

    http->n_waiting -= connection->phase == PHASE_WAITING;
    http->n_waiting += phase == PHASE_WAITING;
    connection->phase = phase;
    evtimer_add(connection->deadline,
                &(struct timeval){.tv_sec = replying ? REPLY_SECONDS : REQUEST_SECONDS});
    event_del(connection->ready);
    event_assign(connection->ready, http->base, connection->fd,
                 (replying ? EV_WRITE : EV_READ) | EV_PERSIST, on_ready, connection);
    if (phase != PHASE_WAITING)
        event_add(connection->ready, NULL);
}

static void begin_reply(struct connection *connection, const char *status, const char *type,
                        size_t size, const char *body)
{
    connection->length = (size_t)snprintf(
        connection->text, sizeof connection->text,
        "HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\nAllow: GET, HEAD\r\n"
        "Connection: close\r\n\r\n%s",
        status, type, size, connection->head_only ? "" : body);
    enter(connection, PHASE_WRITING);
}

static void refuse(struct connection *connection, const char *status)
{
    char *body = xasprintf("%s\ncacd serves GET %s\n", status, connection->http->path);

    begin_reply(connection, status, "text/plain", strlen(body), body);
    free(body);
}

static void route(struct connection *connection)
{
    char *rest = connection->text;
    const char *method = strsep(&rest, " ");
    char *target = strsep(&rest, " ");

    connection->head_only = strcmp(method, "HEAD") == 0;
    if (!rest || strncmp(rest, "HTTP/1.", 7) != 0)
        refuse(connection, "400 Bad Request");
    else if (strcmp(method, "GET") != 0 && !connection->head_only)
        refuse(connection, "405 Method Not Allowed");
    else if (strcmp(strsep(&target, "?"), connection->http->path) != 0)
        refuse(connection, "404 Not Found");
    else
        enter(connection, PHASE_WAITING);
}

static bool would_block(ssize_t result)
{
    return result < 0 && (errno == EAGAIN || errno == EINTR);
}

/* This and the next two are false once the connection is over. */
static bool read_request(struct connection *connection)
{
    char *text = connection->text;
    ssize_t got =
        recv(connection->fd, text + connection->length, MAX_REQUEST - connection->length, 0);

    if (got <= 0)
        return would_block(got);
    size_t length = connection->length += (size_t)got;
    text[length] = '\0';
    if (memmem(text, length, "\n\r\n", 3) || memmem(text, length, "\n\n", 2))
        route(connection);
    else if (length == MAX_REQUEST)
        refuse(connection, "431 Request Header Fields Too Large");
    return true;
}

static bool write_reply(struct connection *connection)
{
    const struct page *page = connection->page;
    size_t total = connection->length + (page ? page->body.length : 0);
    size_t most = TURN_BYTES / connection->http->n_connections;
    bool in_page = page && connection->sent >= connection->length;
    size_t left = (in_page ? total : connection->length) - connection->sent;
    const char *from = in_page
                           ? (const char *)page->body.data + (connection->sent - connection->length)
                           : connection->text + connection->sent;
    ssize_t taken = send(connection->fd, from, left < most ? left : most, MSG_NOSIGNAL);

    if (taken < 0)
        return would_block(taken);
    connection->sent += (size_t)taken;
    if (connection->sent == total) {
        drop_page(connection);
        shutdown(connection->fd, SHUT_WR);
        enter(connection, PHASE_CLOSING);
    }
    return true;
}

static bool ignore_input(struct connection *connection)
{
    ssize_t got = recv(connection->fd, connection->text, MAX_REQUEST, 0);

    if (got <= 0)
        return would_block(got);
    connection->ignored += (size_t)got;
    return connection->ignored < MAX_IGNORED;
}

static void on_ready(evutil_socket_t fd, short what, void *context)
{
    struct connection *connection = context;
    bool goes_on = connection->phase == PHASE_READING   ? read_request(connection)
                   : connection->phase == PHASE_WRITING ? write_reply(connection)
                                                        : ignore_input(connection);

    (void)fd, (void)what;
    if (!goes_on)
        hang_up(connection);
}

static void on_deadline(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    hang_up(context);
}

/* The newcomer always gets in, so that idle connections cannot lock the scraper out. */
static void close_least_useful(struct http *http)
{
    struct connection *victim = TAILQ_FIRST(&http->connections), *connection;

    TAILQ_FOREACH (connection, &http->connections, all) {
        if (connection->phase < victim->phase)
            victim = connection;
    }
    if (victim->phase != PHASE_CLOSING)
        log_limited_warning("closed an HTTP connection to stay within the limit of %d",
                            HTTP_MAX_CONNECTIONS);
    hang_up(victim);
}

static void add_connection(struct http *http, int fd)
{
    struct connection *connection = xcalloc(1, sizeof *connection);

    if (http->n_connections == HTTP_MAX_CONNECTIONS)
        close_least_useful(http);
    connection->http = http;
    connection->fd = fd;
    connection->ready = event_new(http->base, fd, EV_READ, on_ready, connection);
    connection->deadline = evtimer_new(http->base, on_deadline, connection);
    TAILQ_INSERT_TAIL(&http->connections, connection, all);
    http->n_connections++;
    enter(connection, PHASE_READING);
}

static void on_connection(evutil_socket_t listening, short what, void *context)
{
    struct http *http = context;

    (void)what;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            add_connection(http, fd);
            continue;
        }
        /* The socket stays readable while descriptors are short, so the loop would spin. */
        if (!would_block(fd) && errno != ECONNABORTED) {
            log_limited_warning("cannot take an HTTP connection: %s", strerror(errno));
            event_del(http->readable);
            evtimer_add(http->retry, &(struct timeval){.tv_usec = 250000});
        }
        return;
    }
}

static void on_retry(evutil_socket_t fd, short what, void *context)
{
    struct http *http = context;

    (void)fd, (void)what;
    event_add(http->readable, NULL);
}

/* If every page is being read, those who are slowest lose theirs. */
static struct page *vacate_page(struct http *http)
{
    struct page *oldest = http->pages;

    for (struct page *page = http->pages; page < http->pages + MAX_PAGES; page++) {
        if (page->readers == 0)
            return page;
        if (page->serial < oldest->serial)
            oldest = page;
    }
    for (struct connection *each = TAILQ_FIRST(&http->connections), *next; each; each = next) {
        next = TAILQ_NEXT(each, all);
        if (each->page == oldest)
            hang_up(each);
    }
    return oldest;
}

void http_publish(struct http *http, struct wire_writer *body)
{
    struct page *page = vacate_page(http);
    struct connection *connection;

    *page = (struct page){.serial = http->n_published++, .body = *body};
    *body = (struct wire_writer){0};
    TAILQ_FOREACH (connection, &http->connections, all) {
        if (connection->phase != PHASE_WAITING)
            continue;
        if (!connection->head_only) {
            connection->page = page;
            page->readers++;
        }
        begin_reply(connection, "200 OK", http->content_type, page->body.length, "");
    }
    if (page->readers == 0)
        wire_writer_free(&page->body);
}

bool http_is_awaited(const struct http *http)
{
    return http->n_waiting > 0;
}

struct http *http_new(struct event_base *base, int fd, const char *path, const char *content_type)
{
    struct http *http = xcalloc(1, sizeof *http);

    *http = (struct http){.base = base, .fd = fd, .path = path, .content_type = content_type};
    TAILQ_INIT(&http->connections);
    http->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_connection, http);
    http->retry = evtimer_new(base, on_retry, http);
    event_add(http->readable, NULL);
    return http;
}

void http_free(struct http *http)
{
    for (struct connection *each = TAILQ_FIRST(&http->connections), *next; each; each = next) {
        next = TAILQ_NEXT(each, all);
        hang_up(each);
    }
    event_free(http->readable);
    event_free(http->retry);
    close(http->fd);
    free(http);
}
