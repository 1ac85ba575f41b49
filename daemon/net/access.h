/* Who a client is, and what the configuration lets it do. See docs/guides/remote.md. */
#ifndef DAEMON_NET_ACCESS_H
#define DAEMON_NET_ACCESS_H

#include "daemon/net/tls_check.h"
#include "lib/config/config.h"
#include "proto/stream.h"
#include "proto/wire.h"

enum transport {
    TRANSPORT_UNIX,
    TRANSPORT_TCP,
    TRANSPORT_TLS,
};

struct peer {
    enum transport transport;
    char identity[WIRE_MAX_STR + 1]; /* "uid:1000", "cert:NAME" or "loopback" */
    uid_t uid;
    gid_t *groups;
    size_t n_groups;

    uint64_t access_serial; /* the serial of the access that gave it these */
    unsigned roles;         /* a bit for each enum role */
    char *distrust;         /* why its certificate gives it none, or NULL */
    double trusted_until;   /* the Unix time at which it is verified again */
    uint64_t checked_at;    /* the loop's time when that was last compared with the clock */
};

/* Fails if the socket or certificate names nobody. Call peer_clear() either way. */
bool peer_identify(struct peer *peer, enum transport transport, const struct stream *stream,
                   struct error *error);
void peer_clear(struct peer *peer);

/* What one configuration says, with its files read and its groups looked up. Never changed. */
struct access {
    uint64_t serial; /* one more with each reload */
    const struct server_config *server;
    gid_t *gids;  /* of server->roles.groups */
    SSL_CTX *tls; /* or NULL */
    struct tls_expiry tls_expiry;
};

/* What to do about TLS files that can be read, but would shut clients out. */
enum on_tls_fault {
    TLS_FAULT_REFUSES,
    TLS_FAULT_WARNS, /* at a start, so that reservations and local clients are still served */
};

/* Borrows `server`. `before` may be NULL. */
struct access *access_new(const struct server_config *server, const struct access *before,
                          enum on_tls_fault on_fault, struct error *error);
void access_free(struct access *access);

/*
 * Quick, except after a reload or an expiry, when a certificate is verified again. `now` is the
 * loop's time, and the wall clock is read only when that has moved.
 */
bool access_allows(const struct access *access, struct peer *peer, const struct stream *stream,
                   enum role role, uint64_t now);

/* Why access_allows() said no. */
const char *access_denial(const struct access *access, const struct peer *peer);

/* Whether the peer, which access_allows() has seen, may change only what it made itself. */
static inline bool access_confines(const struct access *access, const struct peer *peer)
{
    return access->server->roles.given && !(peer->roles & 1U << ROLE_ADMINISTER);
}

#endif
