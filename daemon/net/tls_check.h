/* Whether the files of server.tls, which all parse, would shut clients out, and when they expire.
 */
#ifndef DAEMON_NET_TLS_CHECK_H
#define DAEMON_NET_TLS_CHECK_H

#include <openssl/types.h>

#include "lib/config/config.h"

/* Unix times, at which the first thing that a file is needed for expires. INFINITY: never. */
struct tls_expiry {
    double certificate;
    double ca;
    double crl;
};

/*
 * Fails with the first fault, and fills *expiry all the same. An authority that is not valid now is
 * only warned of in the log, as long as another is.
 */
bool tls_check(SSL_CTX *context, const struct tls_config *files, struct tls_expiry *expiry,
               struct error *error);

#endif
