/*
 * Which clients' certificates the daemon trusts: those that lead to an authority in server.tls.ca,
 * and that no list in server.tls.crl revokes. An intermediate authority whose own issuer is not in
 * that file counts as a root.
 */
#ifndef DAEMON_NET_TRUST_H
#define DAEMON_NET_TRUST_H

#include <openssl/ssl.h>

#include "lib/base/text.h"
#include "lib/config/config.h"

/* Reads the files. NULL if one cannot be parsed; tls_check() tells whether they are of any use. */
SSL_CTX *trust_load(const struct tls_config *files, struct error *error);

/*
 * Verifies the certificate of a client that is connected, perhaps under an earlier context.
 * *until is the Unix time at which the first certificate of its chain expires.
 */
bool trust_verify(const SSL_CTX *context, const SSL *client, double *until, struct error *error);

/* INFINITY for NULL, and −INFINITY for a date that cannot be read. */
double unix_time_of(const ASN1_TIME *date);

/* For a message. */
struct shown shown_name(const X509_NAME *name);

#endif
