/* A connection's life: its making, its socket and its failures. */
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "proto/client.h"

struct cac *cac_new(void)
{
    struct cac *cac = calloc(1, sizeof *cac);

    if (!cac)
        return NULL;
    cac->stream.fd = -1;
    cac->timeout_ms = CAC_DEFAULT_TIMEOUT_MS;
    cac->reply.link = "";
    return cac;
}

void cac_free(struct cac *cac)
{
    if (!cac)
        return;
    client_close(cac);
    SSL_CTX_free(cac->tls);
    free(cac->list);
    free(cac->classes);
    free(cac->class_pointers);
    free(cac);
}

void client_close(struct cac *cac)
{
    stream_close(&cac->stream);
    wire_writer_free(&cac->out);
    wire_writer_free(&cac->in);
    cac->answered = cac->sent = cac->taken = 0;
    cac->deaf = false;
    cac->requests = cac->replies = 0;
}

const char *cac_address(const struct cac *cac)
{
    return cac->address;
}

const char *cac_message(const struct cac *cac)
{
    return cac->message;
}

int client_fail(struct cac *cac, int status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cac->message, sizeof cac->message, format, arguments);
    va_end(arguments);
    if (status < CAC_INVALID) {
        if (cac->persisting)
            stream_close(&cac->stream);
        else
            client_close(cac);
        cac->reply = (struct cac_reply){.link = ""};
    }
    return status;
}

int client_fail_errno(struct cac *cac, int status, const char *what, int number)
{
    char cause[128];

    if (number == EPROTO)
        return client_fail(cac, status, "%s %s: TLS: %s", what, cac->address,
                           stream_failure(&cac->stream));
    return client_fail(cac, status, "%s %s: %s", what, cac->address,
                       strerror_r(number, cause, sizeof cause));
}

void cac_set_timeout(struct cac *cac, uint32_t milliseconds)
{
    cac->timeout_ms = milliseconds;
    cac->timeout_given = true;
}

int64_t client_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t client_deadline(const struct cac *cac)
{
    return cac->timeout_ms ? client_now() + (int64_t)cac->timeout_ms * 1000 : NO_DEADLINE;
}

/*
 * Returns 0 or an errno. The socket blocks, under SO_SNDTIMEO, because poll() cannot wait for a
 * place in the backlog of a Unix socket.
 */
static int connect_by(int fd, const struct sockaddr *address, socklen_t size, int64_t deadline)
{
    for (int64_t left; (left = deadline - client_now()) > 0;) {
        struct timeval limit = {.tv_sec = left / 1000000, .tv_usec = left % 1000000};

        if (deadline != NO_DEADLINE &&
            setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) != 0)
            return errno;
        if (connect(fd, address, size) == 0 || errno == EISCONN)
            return 0;
        if (errno != EINTR && errno != EAGAIN && errno != EINPROGRESS && errno != EALREADY)
            return errno;
    }
    return ETIMEDOUT;
}

/* Returns 0 or an errno. */
static int open_socket(struct cac *cac, const struct sockaddr *address, socklen_t size,
                       int64_t deadline)
{
    int fd = socket(address->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return errno;
    int failure = connect_by(fd, address, size, deadline);
    if (failure)
        close(fd);
    else
        cac->stream.fd = fd;
    return failure;
}

static int connect_status(struct cac *cac, int failure)
{
    if (!failure)
        return CAC_OK;
    return client_fail_errno(cac, failure == ETIMEDOUT ? CAC_TIMED_OUT : CAC_UNREACHABLE,
                             "cannot connect to", failure);
}

static int connect_unix(struct cac *cac, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(path);

    if (length >= sizeof address.sun_path)
        return connect_status(cac, ENAMETOOLONG);
    memcpy(address.sun_path, path, length + 1);
    return connect_status(
        cac, open_socket(cac, (struct sockaddr *)&address, sizeof address, client_deadline(cac)));
}

/* Each address gets a share of the time, so that a silent one does not hide the next. */
static int try_addresses(struct cac *cac, const struct addrinfo *list, int64_t deadline)
{
    int failure = EHOSTUNREACH;

    for (; list && failure; list = list->ai_next) {
        bool shares = list->ai_next && deadline != NO_DEADLINE;
        int64_t limit = shares ? (client_now() + deadline) / 2 : deadline;
        failure = open_socket(cac, list->ai_addr, list->ai_addrlen, limit);
    }
    if (!failure)
        setsockopt(cac->stream.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return connect_status(cac, failure);
}

static int shake_hands(struct cac *cac, const char *host, int64_t deadline)
{
    int status = CAC_OK, wanted = 0;
    short happened;

    if (!stream_start_tls(&cac->stream, cac->tls))
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    SSL *ssl = cac->stream.ssl;
    if (!X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host) &&
        !(SSL_set1_host(ssl, host) && SSL_set_tlsext_host_name(ssl, host)))
        return connect_status(cac, EINVAL);
    while (status == CAC_OK && (wanted = stream_handshake(&cac->stream)) > 0)
        status = client_await(cac, (short)wanted, deadline, &happened);
    return wanted < 0 ? connect_status(cac, EPROTO) : status;
}

static int connect_tcp(struct cac *cac, const char *address, const char *port)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    size_t length = (size_t)(port - 1 - address);
    size_t bracket = length >= 2 && address[0] == '[' && address[length - 1] == ']';
    unsigned long number = strtoul(port, NULL, 10);
    char host[NI_MAXHOST];
    struct addrinfo *list;

    if (number == 0 || number > UINT16_MAX)
        return client_fail(cac, CAC_UNREACHABLE, "cannot connect to %s: a port is from 1 to 65535",
                           cac->address);
    if (length >= sizeof host)
        return connect_status(cac, ENAMETOOLONG);
    snprintf(host, sizeof host, "%.*s", (int)(length - 2 * bracket), address + bracket);

    int failure = getaddrinfo(host, port, &hints, &list);
    if (failure)
        return client_fail(cac, CAC_UNREACHABLE, "cannot connect to %s: %s", cac->address,
                           gai_strerror(failure));
    int64_t deadline = client_deadline(cac);
    int status = try_addresses(cac, list, deadline);
    freeaddrinfo(list);
    return status == CAC_OK && cac->tls ? shake_hands(cac, host, deadline) : status;
}

/* The digits of HOST:PORT, or NULL for a path. */
static const char *port_of(const char *address)
{
    const char *colon = strrchr(address, ':');

    if (!colon || colon == address || !colon[1] || strchr(address, '/'))
        return NULL;
    return colon[1 + strspn(colon + 1, "0123456789")] ? NULL : colon + 1;
}

int client_open(struct cac *cac)
{
    const char *port = port_of(cac->address);

    return port ? connect_tcp(cac, cac->address, port) : connect_unix(cac, cac->address);
}

int cac_set_tls(struct cac *cac, const char *ca, const char *certificate, const char *key)
{
    SSL_CTX *context = stream_context_new(false);

    if (!context)
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    const char *bad = stream_context_load(context, ca, certificate, key ? key : certificate);
    if (bad) {
        client_fail(cac, CAC_INVALID, "cannot use %s: %s", bad, stream_failure(NULL));
        SSL_CTX_free(context);
        return CAC_INVALID;
    }
    SSL_CTX_free(cac->tls);
    cac->tls = context;
    return CAC_OK;
}

static const char *variable(const char *name)
{
    const char *value = secure_getenv(name);

    return value && *value ? value : NULL;
}

static int take_list(struct cac *cac, const char *address)
{
    char *list = strdup(address);

    if (!list)
        return client_fail(cac, CAC_NO_MEMORY, "out of memory");
    free(cac->list);
    cac->list = list;
    cac->next_address = 0;
    /* A path may have a comma in it, as long as the socket is there. */
    cac->n_addresses = 1;
    for (const char *next = access(list, F_OK) == 0 ? "" : list; *next; next++)
        cac->n_addresses += *next == ',';
    if (!cac->timeout_given)
        cac->timeout_ms =
            cac->n_addresses > 1 ? CAC_DEFAULT_LIST_TIMEOUT_MS : CAC_DEFAULT_TIMEOUT_MS;
    return CAC_OK;
}

int cac_connect(struct cac *cac, const char *address)
{
    const char *ca = variable("CAC_CA"), *certificate = variable("CAC_CERT");
    bool active;

    address = address ? address : variable("CAC_SOCKET");
    address = address ? address : CAC_DEFAULT_SOCKET;
    if (!*address)
        return client_fail(cac, CAC_INVALID, "the daemon's address is empty");
    if (cac->visiting)
        return client_fail(cac, CAC_INVALID, "a visitor cannot use its own connection");
    int status = !cac->tls && (ca || certificate) && strchr(address, ':')
                     ? cac_set_tls(cac, ca, certificate, variable("CAC_KEY"))
                     : CAC_OK;
    if (status != CAC_OK || (status = take_list(cac, address)) != CAC_OK)
        return status;
    client_close(cac);
    snprintf(cac->address, sizeof cac->address, "%s", cac->list);
    return cac->n_addresses > 1 ? client_choose(cac, client_deadline(cac), &active)
                                : client_open(cac);
}
