#include "daemon/store/pg_connection.h"

#include <ctype.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>

#include "daemon/base/log.h"
#include "daemon/base/turn.h"
#include "lib/base/text.h"

/*
 * libpq may read only part of a 16 kB record of TLS or GSSAPI. The rest is then decrypted already,
 * and poll() cannot tell of it, so libpq is asked this often even if the socket is silent.
 */
#define ASK_AGAIN_MS 5

/*
 * The plans must not depend on how small the tables were when they were made. Nor may they be made
 * anew for each commit, as they would be once the tables are analyzed: that takes four times as
 * long as running them.
 */
static const char settings[] =
    "SET statement_timeout = 0; SET jit = off; SET enable_seqscan = off;"
    "SET plan_cache_mode = force_generic_plan;"
    "SET client_min_messages = warning; SET default_transaction_isolation = 'read committed';"
    "SELECT set_config('synchronous_commit', CASE WHEN s IN ('off', 'local') THEN 'on' ELSE s END,"
    " false) FROM current_setting('synchronous_commit') s";

/* Whether a word of `text` is `keyword`, with "=" after it. */
static bool sets_keyword(const char *text, const char *keyword)
{
    for (const char *at = text; (at = strstr(at, keyword)); at++) {
        const char *after = at + strlen(keyword);
        if ((at == text || isspace((unsigned char)at[-1])) && after[strspn(after, " \t")] == '=')
            return true;
    }
    return false;
}

/* libpq's other way to name a database, such as "service=cacd" or "host=db1 user=cacd". */
static bool is_keyword_form(const char *state)
{
    if (*state == '/' || *state == '.' || !strchr(state, '='))
        return false;
    PQconninfoOption *known = PQconninfoParse("", NULL);
    bool found = false;
    for (const PQconninfoOption *option = known; option && option->keyword; option++)
        found |= sets_keyword(state, option->keyword);
    PQconninfoFree(known);
    return found;
}

/* What is taken for a file's name gets created, and shown in the log, so this errs the other way.
 */
bool is_uri(const char *state)
{
    return strstr(state, "://") || strstr(state, "password=") || strstr(state, "dbname=") ||
           strncmp(state, "postgresql:", 11) == 0 || strncmp(state, "postgres:", 9) == 0 ||
           is_keyword_form(state);
}

/* If "@HOST" is left out, the password stands where the port should. */
static bool has_numeric_ports(const PQconninfoOption *option)
{
    while (option->keyword && strcmp(option->keyword, "port") != 0)
        option++;
    return !option->val || option->val[strspn(option->val, "0123456789,")] == '\0';
}

bool pg_check_uri(const char *uri, struct error *error)
{
    if (strncmp(uri, "postgresql://", 13) != 0 && strncmp(uri, "postgres://", 11) != 0)
        return fail(error, "the state names a database, but does not begin with postgresql://%s",
                    is_keyword_form(uri) ? "; libpq's keywords go into a URI, as in "
                                           "postgresql://?service=NAME"
                                         : "");
    const char *rest = strstr(uri, "://") + 3, *at = strchr(rest, '@');
    PQconninfoOption *options = PQconninfoParse(uri, NULL);
    bool parsed = options && has_numeric_ports(options);

    PQconninfoFree(options);
    /* libpq would take a piece of such a password for the host, and quote it in its messages. */
    if (!parsed || (at && (strchr(at + 1, '@') || strcspn(rest, "/?") < (size_t)(at - rest))))
        return fail(
            error,
            "the state's URI cannot be read; check its ports and parameters, and in a name or "
            "password write @ as %%40, / as %%2F, ? as %%3F and %% as %%25");
    return true;
}

/* libpq's messages run over several lines. */
static bool failed(struct pg_connection *pg, const char *message, struct error *error)
{
    char line[600];
    size_t length = 0;

    for (; *message && length + 1 < sizeof line; message++) {
        bool blank = *message == '\n' || *message == '\t' || *message == ' ';
        if (!blank || (length > 0 && line[length - 1] != ' '))
            line[length++] = blank ? ' ' : *message;
    }
    length -= length > 0 && line[length - 1] == ' ';
    error_set(error, "PostgreSQL: %s", shown_bytes(line, length).text);
    hide_password(error);
    pg_close(pg);
    return false;
}

/* A commit whose wait for its replica was cancelled succeeds, and only a warning tells of it. */
static void on_notice(void *context, const PGresult *notice)
{
    struct pg_connection *pg = context;

    snprintf(pg->warning, sizeof pg->warning, "the commit may not be on its replica: %s",
             PQresultErrorMessage(notice));
}

bool pg_connect(struct pg_connection *pg, struct error *error)
{
    /* What the URI says comes later, and so wins. */
    const char *const keys[] = {"connect_timeout", "target_session_attrs",
                                "fallback_application_name", "dbname", NULL};
    const char *const values[] = {"2", "read-write", "cacd", pg->uri, NULL};

    if (pg->connection)
        return true;
    pg->connection = PQconnectdbParams(keys, values, 1);
    if (PQstatus(pg->connection) != CONNECTION_OK || PQsetnonblocking(pg->connection, 1) != 0)
        return failed(pg, PQerrorMessage(pg->connection), error);
    PQsetNoticeReceiver(pg->connection, on_notice, pg);

    /* A session that waits for a lock does not notice that its client has given up and gone. */
    char script[sizeof settings + 40];
    snprintf(script, sizeof script, "SET lock_timeout = %d; %s", pg->timeout_ms, settings);
    return pg_run(pg, script, error);
}

void pg_close(struct pg_connection *pg)
{
    PQfinish(pg->connection);
    pg->connection = NULL;
}

/* Until a result can be taken without waiting. */
static bool await_result(struct pg_connection *pg, uint64_t deadline, struct error *error)
{
    PGconn *connection = pg->connection;

    for (int unsent; (unsent = PQflush(connection)) != 0 || PQisBusy(connection);) {
        struct pollfd watch = {PQsocket(connection), unsent ? POLLIN | POLLOUT : POLLIN, 0};
        int ready = unsent < 0 ? 0 : poll(&watch, 1, ASK_AGAIN_MS);
        if (unsent >= 0 && ready == 0 && monotonic_ms() >= deadline)
            return failed(pg, "it did not answer in time", error);
        if (unsent < 0 || (ready < 0 && errno != EINTR) || !PQconsumeInput(connection))
            return failed(pg, PQerrorMessage(connection), error);
    }
    return true;
}

/* The last result of what was sent, once the server is ready for more and so has committed it. */
static PGresult *finish(struct pg_connection *pg, int sent, struct error *error)
{
    uint64_t deadline = monotonic_ms() + (uint64_t)pg->timeout_ms;
    bool sound = sent || failed(pg, PQerrorMessage(pg->connection), error);
    PGresult *last = NULL;

    *pg->warning = '\0';
    while (sound && (sound = await_result(pg, deadline, error))) {
        PGresult *result = PQgetResult(pg->connection);
        if (!result)
            break;
        PQclear(last);
        last = result;
        if (PQresultStatus(last) != PGRES_COMMAND_OK && PQresultStatus(last) != PGRES_TUPLES_OK) {
            const char *message = PQresultErrorField(last, PG_DIAG_MESSAGE_PRIMARY);
            sound = failed(pg, message ? message : PQresultErrorMessage(last), error);
        }
    }
    if (sound && !*pg->warning)
        return last;
    if (sound)
        failed(pg, pg->warning, error);
    PQclear(last);
    return NULL;
}

static bool succeeded(PGresult *result)
{
    bool any = result != NULL;

    PQclear(result);
    return any;
}

bool pg_run(struct pg_connection *pg, const char *script, struct error *error)
{
    return succeeded(finish(pg, PQsendQuery(pg->connection, script), error));
}

bool pg_prepare(struct pg_connection *pg, const char *name, const char *sql, struct error *error)
{
    return succeeded(finish(pg, PQsendPrepare(pg->connection, name, sql, 0, NULL), error));
}

PGresult *pg_execute(struct pg_connection *pg, const char *name, struct arguments arguments,
                     struct error *error)
{
    uint8_t numbers[PG_MAX_NUMBERS][8];
    const char *values[PG_MAX_NUMBERS + 1] = {0};
    int lengths[PG_MAX_NUMBERS + 1] = {0}, binary[PG_MAX_NUMBERS + 1] = {0}, n = arguments.n;

    for (int i = 0; i < n; i++) {
        wire_store(numbers[i], (uint64_t)arguments.numbers[i], 8);
        values[i] = (const char *)numbers[i];
        lengths[i] = 8;
        binary[i] = 1;
    }
    if (arguments.bytes) {
        values[n] = arguments.bytes->left ? (const char *)arguments.bytes->next : "";
        lengths[n] = (int)arguments.bytes->left;
        binary[n++] = 1;
    }
    return finish(pg, PQsendQueryPrepared(pg->connection, name, n, values, lengths, binary, 1),
                  error);
}

PGresult *pg_query(struct pg_connection *pg, const char *sql, struct arguments arguments,
                   struct error *error)
{
    return pg_prepare(pg, "", sql, error) ? pg_execute(pg, "", arguments, error) : NULL;
}

int64_t pg_number(const PGresult *result, int row, int column)
{
    struct wire_reader in = {(const uint8_t *)PQgetvalue(result, row, column),
                             (size_t)PQgetlength(result, row, column), false};
    uint64_t value = 0;

    while (in.left > 0)
        value = value << 8 | wire_get_u8(&in);
    return (int64_t)value;
}
