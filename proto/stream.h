/*
 * A byte stream over a socket, with or without TLS, for both the daemon and libcac. No call blocks
 * or raises SIGPIPE.
 */
#ifndef PROTO_STREAM_H
#define PROTO_STREAM_H

#include <openssl/types.h>
#include <stdbool.h>
#include <sys/types.h>

/*
 * The largest TLS record. Read at least this much at a time: what OpenSSL keeps back of a record is
 * no longer in the socket, so poll() would not report it.
 */
#define STREAM_RECORD 16384

struct stream {
    int fd;   /* −1 when closed */
    SSL *ssl; /* NULL for a plain one */
    struct bio_method_st *method;
};

/* For clients or servers: TLS 1.2 or later, without resumption, and the peer must be verified. */
SSL_CTX *stream_context_new(bool server);

/*
 * Loads PEM files. `certificate` and `key` may both be NULL. Returns a bad file, or NULL. A client
 * trusts an intermediate authority in `ca` without its root.
 */
const char *stream_context_load(SSL_CTX *context, const char *ca, const char *certificate,
                                const char *key);

/* False if memory ran out. The stream may be moved afterwards. */
bool stream_start_tls(struct stream *stream, SSL_CTX *context);

/* Returns 0 when the handshake is done, −1 if it failed, or else POLLIN or POLLOUT to wait for. */
int stream_handshake(struct stream *stream);

/* Like send() and recv(). TLS fails with EPROTO. After EAGAIN, offer the same bytes or more. */
ssize_t stream_send(struct stream *stream, const void *bytes, size_t length);
ssize_t stream_receive(struct stream *stream, void *bytes, size_t length);

/* Why the last call of this thread failed in OpenSSL. `stream` may be NULL. */
const char *stream_failure(const struct stream *stream);

void stream_close(struct stream *stream);

#endif
