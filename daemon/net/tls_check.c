#include "daemon/net/tls_check.h"

#include <math.h>
#include <openssl/x509v3.h>

#include "daemon/base/log.h"
#include "daemon/net/trust.h"
#include "lib/base/memory.h"

#define MAX_CHAIN 16 /* far above real use; ends a circle of authorities that sign each other */

/* Unix times. */
struct validity {
    double from;
    double until;
};

struct check {
    const struct tls_config *files;
    double now;
    STACK_OF(X509) * authorities;
    STACK_OF(X509_CRL) * lists;
    bool sound;
    struct error *first_fault;
};

static void note_fault(struct check *check, const char *path, const struct error *fault)
{
    if (check->sound)
        error_set(check->first_fault, "server.tls: %s: %s", shown(path).text, fault->text);
    check->sound = false;
}

static struct validity validity_of(const X509 *certificate)
{
    return (struct validity){unix_time_of(X509_get0_notBefore(certificate)),
                             unix_time_of(X509_get0_notAfter(certificate))};
}

static struct validity validity_of_list(const X509_CRL *list)
{
    return (struct validity){unix_time_of(X509_CRL_get0_lastUpdate(list)),
                             unix_time_of(X509_CRL_get0_nextUpdate(list))};
}

static bool is_current(const struct check *check, struct validity validity)
{
    return validity.from <= check->now && check->now < validity.until;
}

/* Of two that could serve, such as an old one and its renewal: the valid one, then the longer. */
static bool is_better(const struct check *check, struct validity one, struct validity other)
{
    bool current = is_current(check, one);

    return current != is_current(check, other) ? current : one.until > other.until;
}

static bool check_dates(const struct check *check, struct validity validity, const char *what,
                        const X509_NAME *name, struct error *error)
{
    bool early = check->now < validity.from;
    double seconds = early ? validity.from : validity.until;
    time_t when = isfinite(seconds) ? (time_t)seconds : 0;
    char date[40];

    if (is_current(check, validity))
        return true;
    strftime(date, sizeof date, "%F %T UTC", gmtime_r(&when, &(struct tm){0}));
    return fail(error, "%s '%s' %s %s", what, shown_name(name).text,
                early ? "is not valid until" : "expired on", date);
}

/* The best among `candidates` that signed `certificate`, or NULL. */
static X509 *find_issuer(const struct check *check, const STACK_OF(X509) * candidates,
                         X509 *certificate)
{
    X509 *best = NULL;

    for (int i = 0; i < sk_X509_num(candidates); i++) {
        X509 *candidate = sk_X509_value(candidates, i);
        if (X509_check_issued(candidate, certificate) == X509_V_OK &&
            X509_verify(certificate, X509_get0_pubkey(candidate)) > 0 &&
            (!best || is_better(check, validity_of(candidate), validity_of(best))))
            best = candidate;
    }
    return best;
}

/* The dates of `certificate`, and of those above it as far as `issuers` has them. */
static bool check_chain(const struct check *check, X509 *certificate,
                        const STACK_OF(X509) * issuers, double *until, struct error *error)
{
    bool valid = true;

    *until = INFINITY;
    for (int depth = 0; certificate && depth < MAX_CHAIN; depth++) {
        *until = fmin(*until, validity_of(certificate).until);
        valid = valid && check_dates(check, validity_of(certificate),
                                     depth == 0 ? "the certificate" : "its authority",
                                     X509_get_subject_name(certificate), error);
        certificate =
            X509_self_signed(certificate, 0) == 1 ? NULL : find_issuer(check, issuers, certificate);
    }
    return valid;
}

/* The authority that clients trust for it need not be in any of our files. */
static double check_own_certificate(struct check *check, SSL_CTX *context)
{
    X509 *own = SSL_CTX_get0_certificate(context);
    STACK_OF(X509) *sent = NULL, *issuers = sk_X509_dup(check->authorities);
    struct error fault;
    double until;

    SSL_CTX_get0_chain_certs(context, &sent);
    if (!issuers || !X509_add_certs(issuers, sent, X509_ADD_FLAG_DEFAULT))
        out_of_memory();
    bool sound =
        check_chain(check, own, issuers, &until, &fault) &&
        (X509_check_purpose(own, X509_PURPOSE_SSL_SERVER, 0) == 1 ||
         fail(&fault, "the certificate's key usage does not allow a TLS server")) &&
        (sk_X509_num(sent) <= 0 || X509_self_signed(own, 0) == 1 ||
         find_issuer(check, issuers, own) ||
         fail(&fault, "the certificate is signed by '%s', but followed by another authority's",
              shown_name(X509_get_issuer_name(own)).text));
    if (!sound)
        note_fault(check, check->files->certificate, &fault);
    sk_X509_free(issuers);
    return until;
}

/* The best list in the name of `issuer` that `key` signed. NULL for `key` stands for any. */
static X509_CRL *find_list(const struct check *check, const X509_NAME *issuer, EVP_PKEY *key)
{
    X509_CRL *best = NULL;

    for (int i = 0; i < sk_X509_CRL_num(check->lists); i++) {
        X509_CRL *list = sk_X509_CRL_value(check->lists, i);
        if (X509_NAME_cmp(X509_CRL_get_issuer(list), issuer) == 0 &&
            (!key || X509_CRL_verify(list, key) > 0) &&
            (!best || is_better(check, validity_of_list(list), validity_of_list(best))))
            best = list;
    }
    return best;
}

static double check_list(struct check *check, const X509_CRL *list)
{
    struct error fault;

    if (!check_dates(check, validity_of_list(list), "the revocation list of",
                     X509_CRL_get_issuer(list), &fault))
        note_fault(check, check->files->crl, &fault);
    return validity_of_list(list).until;
}

/* A list that is missing counts as having expired at time 0. */
static double check_list_of(struct check *check, X509 *authority)
{
    const X509_NAME *name = X509_get_subject_name(authority);
    const X509_CRL *list = find_list(check, name, X509_get0_pubkey(authority));
    struct error fault;

    if (list && X509_get_key_usage(authority) & KU_CRL_SIGN)
        return check_list(check, list);
    error_set(&fault, "the authority '%s' %s", shown_name(name).text,
              list                           ? "may not sign a revocation list: it lacks cRLSign"
              : find_list(check, name, NULL) ? "did not sign the revocation list in its name"
                                             : "has no revocation list in the file");
    note_fault(check, check->files->crl, &fault);
    return 0;
}

/* Whether `name` is an authority in the file, or the issuer of one. */
static bool is_named_in_ca(const struct check *check, const X509_NAME *name)
{
    for (int i = 0; i < sk_X509_num(check->authorities); i++) {
        const X509 *authority = sk_X509_value(check->authorities, i);
        if (X509_NAME_cmp(X509_get_subject_name(authority), name) == 0 ||
            X509_NAME_cmp(X509_get_issuer_name(authority), name) == 0)
            return true;
    }
    return false;
}

/* Those of the intermediate authorities that only clients send. Their keys are not known here. */
static double check_other_lists(struct check *check)
{
    double until = INFINITY;

    for (int i = 0; i < sk_X509_CRL_num(check->lists); i++) {
        const X509_NAME *issuer = X509_CRL_get_issuer(sk_X509_CRL_value(check->lists, i));
        if (!is_named_in_ca(check, issuer))
            until = fmin(until, check_list(check, find_list(check, issuer, NULL)));
    }
    return until;
}

static bool is_renewed(const struct check *check, const X509 *authority)
{
    for (int i = 0; i < sk_X509_num(check->authorities); i++) {
        const X509 *other = sk_X509_value(check->authorities, i);
        if (X509_subject_name_cmp(other, authority) == 0 &&
            EVP_PKEY_eq(X509_get0_pubkey(other), X509_get0_pubkey(authority)) == 1 &&
            is_better(check, validity_of(other), validity_of(authority)))
            return true;
    }
    return false;
}

static void check_authorities(struct check *check, struct tls_expiry *expiry)
{
    struct error fault = {"it holds no authority's certificate"};
    bool any = false;

    for (int i = 0; i < sk_X509_num(check->authorities); i++) {
        X509 *authority = sk_X509_value(check->authorities, i);
        double until;
        /* A client's own certificate can stand here if it signed itself. */
        if ((!X509_check_ca(authority) && X509_self_signed(authority, 0) != 1) ||
            is_renewed(check, authority))
            continue;
        if (!check_chain(check, authority, check->authorities, &until, &fault)) {
            log_warning("server.tls: %s admits no client of '%s': %s", shown(check->files->ca).text,
                        shown_name(X509_get_subject_name(authority)).text, fault.text);
            continue;
        }
        any = true;
        expiry->ca = fmin(expiry->ca, until);
        if (check->files->crl)
            expiry->crl = fmin(expiry->crl, check_list_of(check, authority));
    }
    if (!any) {
        expiry->ca = 0;
        note_fault(check, check->files->ca, &fault);
    }
}

bool tls_check(SSL_CTX *context, const struct tls_config *files, struct tls_expiry *expiry,
               struct error *error)
{
    STACK_OF(X509_OBJECT) *loaded = X509_STORE_get0_objects(SSL_CTX_get_cert_store(context));
    struct check check = {
        files,         (double)time(NULL),  sk_X509_new_null(), sk_X509_CRL_new_null(),
        .sound = true, .first_fault = error};

    for (int i = 0; i < sk_X509_OBJECT_num(loaded); i++) {
        const X509_OBJECT *object = sk_X509_OBJECT_value(loaded, i);
        X509 *authority = X509_OBJECT_get0_X509(object);
        if ((authority ? sk_X509_push(check.authorities, authority)
                       : sk_X509_CRL_push(check.lists, X509_OBJECT_get0_X509_CRL(object))) <= 0)
            out_of_memory();
    }
    *expiry = (struct tls_expiry){check_own_certificate(&check, context), INFINITY, INFINITY};
    check_authorities(&check, expiry);
    if (files->crl)
        expiry->crl = fmin(expiry->crl, check_other_lists(&check));
    sk_X509_free(check.authorities);
    sk_X509_CRL_free(check.lists);
    return check.sound;
}
