#include "daemon/net/trust.h"

#include <math.h>
#include <openssl/x509v3.h>

#include "lib/base/memory.h"
#include "proto/stream.h"

double unix_time_of(const ASN1_TIME *date)
{
    struct tm parts;

    if (!date)
        return INFINITY;
    return ASN1_TIME_to_tm(date, &parts) ? (double)timegm(&parts) : -INFINITY;
}

struct shown shown_name(const X509_NAME *name)
{
    char text[256] = "";

    X509_NAME_oneline(name, text, sizeof text);
    return shown(text);
}

/*
 * X509_V_FLAG_PARTIAL_CHAIN would end every chain at its first authority in the file, and so miss
 * that a root in the same file has revoked that one. Marking the highest ones does not.
 */
static void trust_highest_authorities(X509_STORE *store)
{
    STACK_OF(X509) *all = X509_STORE_get1_all_certs(store);

    for (int i = 0; i < sk_X509_num(all); i++) {
        X509 *authority = sk_X509_value(all, i);
        bool has_issuer = false;
        for (int j = 0; j < sk_X509_num(all); j++)
            has_issuer |= X509_check_issued(sk_X509_value(all, j), authority) == X509_V_OK;
        if (!has_issuer && X509_check_ca(authority) && X509_self_signed(authority, 0) == 0 &&
            !X509_add1_trust_object(authority, OBJ_nid2obj(NID_client_auth)))
            out_of_memory();
    }
    sk_X509_pop_free(all, X509_free);
}

/* The fault is in the daemon's revocation lists, not in the client's certificate. */
static bool is_fault_of_lists(int verdict)
{
    return verdict == X509_V_ERR_UNABLE_TO_GET_CRL || verdict == X509_V_ERR_CRL_HAS_EXPIRED ||
           verdict == X509_V_ERR_CRL_NOT_YET_VALID || verdict == X509_V_ERR_CRL_SIGNATURE_FAILURE ||
           verdict == X509_V_ERR_KEYUSAGE_NO_CRL_SIGN;
}

/* Sets the verdict, if a certificate of the chain is not valid now. */
static bool check_dates(X509_STORE_CTX *check)
{
    STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(check);

    for (int i = 0; i < sk_X509_num(chain); i++) {
        X509 *certificate = sk_X509_value(chain, i);
        bool begun = X509_cmp_current_time(X509_get0_notBefore(certificate)) < 0;
        if (begun && X509_cmp_current_time(X509_get0_notAfter(certificate)) > 0)
            continue;
        X509_STORE_CTX_set_current_cert(check, certificate);
        X509_STORE_CTX_set_error(check, begun ? X509_V_ERR_CERT_HAS_EXPIRED
                                              : X509_V_ERR_CERT_NOT_YET_VALID);
        return false;
    }
    return true;
}

/*
 * Amends OpenSSL's verdicts. Where a chain ends at an intermediate authority, it does not look at
 * that one's dates, and it asks for the list of that one's issuer, which it could not verify. It
 * would also blame a stale list before the expiry of the authority that made it.
 */
static int amend_verdict(int ok, X509_STORE_CTX *check)
{
    STACK_OF(X509) *chain = X509_STORE_CTX_get0_chain(check);
    int top = sk_X509_num(chain) - 1;

    if (ok)
        return check_dates(check);
    if (!is_fault_of_lists(X509_STORE_CTX_get_error(check)) || !check_dates(check) ||
        X509_STORE_CTX_get_error_depth(check) != top ||
        X509_self_signed(sk_X509_value(chain, top), 0) != 0)
        return 0;
    X509_STORE_CTX_set_error(check, X509_V_OK);
    return 1;
}

/*
 * TLS has no alert for a fault of our lists, and OpenSSL's would blame the client's certificate.
 * So that handshake goes on with its verdict kept, and the client is then told the cause and
 * closed.
 */
static int verify_in_handshake(X509_STORE_CTX *check, void *unused)
{
    (void)unused;
    return X509_verify_cert(check) > 0 || is_fault_of_lists(X509_STORE_CTX_get_error(check));
}

SSL_CTX *trust_load(const struct tls_config *files, struct error *error)
{
    SSL_CTX *context = stream_context_new(true);

    if (!context)
        out_of_memory();
    X509_STORE *store = SSL_CTX_get_cert_store(context);
    const char *bad = stream_context_load(context, files->ca, files->certificate, files->key);
    if (!bad && files->crl) {
        X509_STORE_set_flags(store, X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
        if (!X509_load_crl_file(X509_STORE_add_lookup(store, X509_LOOKUP_file()), files->crl,
                                X509_FILETYPE_PEM))
            bad = files->crl;
    }
    if (bad) {
        error_set(error, "server.tls: cannot use %s: %s; give a readable PEM file%s",
                  shown(bad).text, stream_failure(NULL),
                  bad == files->key ? " with the certificate's key, unencrypted" : "");
        SSL_CTX_free(context);
        return NULL;
    }
    trust_highest_authorities(store);
    X509_STORE_set_verify_cb(store, amend_verdict);
    SSL_CTX_set_cert_verify_callback(context, verify_in_handshake, NULL);
    return context;
}

static double end_of_chain(const STACK_OF(X509) * chain)
{
    double end = INFINITY;

    for (int i = 0; i < sk_X509_num(chain); i++)
        end = fmin(end, unix_time_of(X509_get0_notAfter(sk_X509_value(chain, i))));
    return end;
}

static void explain(const X509_STORE_CTX *check, const X509 *own, struct error *error)
{
    int verdict = X509_STORE_CTX_get_error(check);
    const char *reason = X509_verify_cert_error_string(verdict);
    const X509 *culprit = X509_STORE_CTX_get_current_cert(check);

    if (culprit && is_fault_of_lists(verdict))
        error_set(error, "the daemon has no valid revocation list of '%s': %s",
                  shown_name(X509_get_issuer_name(culprit)).text, reason);
    else if (culprit && culprit != own)
        error_set(error, "its authority '%s' is not trusted: %s",
                  shown_name(X509_get_subject_name(culprit)).text, reason);
    else
        error_set(error, "its certificate is not trusted: %s", reason);
}

bool trust_verify(const SSL_CTX *context, const SSL *client, double *until, struct error *error)
{
    if (!context)
        return fail(error, "the daemon no longer has server.tls");
    /* The handshake's verdict stands while the files are the same and nothing has expired. */
    if (SSL_get_SSL_CTX(client) == context && SSL_get_verify_result(client) == X509_V_OK) {
        *until = end_of_chain(SSL_get0_verified_chain(client));
        if ((double)time(NULL) < *until)
            return true;
    }
    X509 *own = SSL_get0_peer_certificate(client);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    if (!check ||
        !X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context), own,
                             SSL_get_peer_cert_chain(client)) ||
        !X509_STORE_CTX_set_default(check, "ssl_client"))
        out_of_memory();
    bool trusted = X509_verify_cert(check) > 0;
    if (trusted)
        *until = end_of_chain(X509_STORE_CTX_get0_chain(check));
    else
        explain(check, own, error);
    X509_STORE_CTX_free(check);
    return trusted;
}
