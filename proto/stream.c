#include "proto/stream.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Without this, OpenSSL would ask the terminal for the password of an encrypted key. */
static int no_password(char *buffer, int size, int writing, void *context)
{
    (void)buffer, (void)size, (void)writing, (void)context;
    return -1;
}

SSL_CTX *stream_context_new(bool server)
{
    SSL_CTX *context = SSL_CTX_new(server ? TLS_server_method() : TLS_client_method());

    if (!context)
        return NULL;
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context,
                        SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_default_passwd_cb(context, no_password);
    return context;
}

const char *stream_context_load(SSL_CTX *context, const char *ca, const char *certificate,
                                const char *key)
{
    ERR_clear_error();
    if (ca ? !SSL_CTX_load_verify_file(context, ca) : !SSL_CTX_set_default_verify_paths(context))
        return ca ? ca : "the system's certificates";
    /* The daemon has revocation lists too, and so needs a finer way: see daemon/net/trust.c. */
    if (ca && SSL_CTX_get_ssl_method(context) == TLS_client_method())
        X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    if (!certificate)
        return NULL;
    if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        return certificate;
    return SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) &&
                   SSL_CTX_check_private_key(context)
               ? NULL
               : key;
}

static bool should_wait(ssize_t count)
{
    return count < 0 && (errno == EAGAIN || errno == EINTR);
}

static int socket_write(BIO *bio, const char *bytes, int length)
{
    ssize_t count =
        send((int)BIO_get_fd(bio, NULL), bytes, (size_t)length, MSG_DONTWAIT | MSG_NOSIGNAL);

    BIO_clear_retry_flags(bio);
    if (should_wait(count))
        BIO_set_retry_write(bio);
    return (int)count;
}

static int socket_read(BIO *bio, char *bytes, int length)
{
    ssize_t count = recv((int)BIO_get_fd(bio, NULL), bytes, (size_t)length, MSG_DONTWAIT);

    BIO_clear_retry_flags(bio);
    if (should_wait(count))
        BIO_set_retry_read(bio);
    if (count == 0)
        BIO_set_flags(bio, BIO_FLAGS_IN_EOF);
    return (int)count;
}

/* OpenSSL's own socket BIO writes with write(), which raises SIGPIPE in the caller's program. */
bool stream_start_tls(struct stream *stream, SSL_CTX *context)
{
    const BIO_METHOD *usual = BIO_s_socket();
    BIO_METHOD *method = stream->method = BIO_meth_new(BIO_TYPE_SOCKET, "socket without SIGPIPE");

    stream->ssl = SSL_new(context);
    if (!method || !stream->ssl)
        return false;
    BIO_meth_set_write(method, socket_write);
    BIO_meth_set_read(method, socket_read);
    BIO_meth_set_ctrl(method, BIO_meth_get_ctrl(usual));
    BIO_meth_set_create(method, BIO_meth_get_create(usual));
    BIO_meth_set_destroy(method, BIO_meth_get_destroy(usual));
    BIO *bio = BIO_new(method);
    if (!bio)
        return false;
    BIO_set_fd(bio, stream->fd, BIO_NOCLOSE);
    SSL_set_bio(stream->ssl, bio, bio);
    (SSL_is_server(stream->ssl) ? SSL_set_accept_state : SSL_set_connect_state)(stream->ssl);
    return true;
}

int stream_handshake(struct stream *stream)
{
    ERR_clear_error();
    int cause = SSL_get_error(stream->ssl, SSL_do_handshake(stream->ssl));

    if (cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE)
        return cause == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;
    return cause == SSL_ERROR_NONE ? 0 : -1;
}

/* For a read or write that has failed: sets errno, and returns 0 at the stream's end, else −1. */
static ssize_t as_errno(const struct stream *stream)
{
    int system = errno, cause = SSL_get_error(stream->ssl, 0);

    if (cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE)
        errno = EAGAIN;
    else if (cause == SSL_ERROR_SSL)
        errno = EPROTO;
    else
        errno = system && system != EAGAIN && system != EINTR ? system : EPIPE;
    return cause == SSL_ERROR_ZERO_RETURN ? 0 : -1;
}

ssize_t stream_send(struct stream *stream, const void *bytes, size_t length)
{
    size_t total = 0, count;

    if (!stream->ssl)
        return send(stream->fd, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL);
    ERR_clear_error();
    errno = 0;
    while (total < length &&
           SSL_write_ex(stream->ssl, (const char *)bytes + total, length - total, &count))
        total += count;
    if (total == 0)
        as_errno(stream);
    return total > 0 ? (ssize_t)total : -1;
}

ssize_t stream_receive(struct stream *stream, void *bytes, size_t length)
{
    size_t count;

    if (!stream->ssl)
        return recv(stream->fd, bytes, length, MSG_DONTWAIT);
    ERR_clear_error();
    errno = 0;
    return SSL_read_ex(stream->ssl, bytes, length, &count) ? (ssize_t)count : as_errno(stream);
}

const char *stream_failure(const struct stream *stream)
{
    long verdict = stream && stream->ssl ? SSL_get_verify_result(stream->ssl) : X509_V_OK;
    unsigned long code = ERR_peek_error();

    if (verdict != X509_V_OK)
        return X509_verify_cert_error_string(verdict);
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    const char *reason = code ? ERR_reason_error_string(code) : NULL;
    return reason ? reason : "the connection ended";
}

void stream_close(struct stream *stream)
{
    if (stream->ssl && SSL_is_init_finished(stream->ssl))
        SSL_shutdown(stream->ssl);
    SSL_free(stream->ssl);
    BIO_meth_free(stream->method);
    if (stream->fd >= 0)
        close(stream->fd);
    *stream = (struct stream){.fd = -1};
}
