/*
 * An HTTP server for one page, which is made on demand. It answers one request on each connection.
 * evhttp has no limit on connections, and its time-outs start again with every byte.
 */
#ifndef DAEMON_METRICS_HTTP_H
#define DAEMON_METRICS_HTTP_H

#include <event2/event.h>

#include "proto/wire.h"

#define HTTP_MAX_CONNECTIONS 32

struct http;

/* Takes the listening `fd` over, and borrows the strings. */
struct http *http_new(struct event_base *base, int fd, const char *path, const char *content_type);
void http_free(struct http *http);

/* True while a client waits for http_publish(). */
bool http_is_awaited(const struct http *http);

/* Sends `body` to all who wait. Takes its memory over, and leaves it empty. */
void http_publish(struct http *http, struct wire_writer *body);

#endif
