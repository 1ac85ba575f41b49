/* A connection to PostgreSQL on which every wait has a limit. It blocks, so not for the loop. */
#ifndef DAEMON_STORE_PG_CONNECTION_H
#define DAEMON_STORE_PG_CONNECTION_H

#include <libpq-fe.h>

#include "lib/base/error.h"
#include "proto/wire.h"

#define PG_MAX_NUMBERS 10

struct pg_connection {
    const char *uri;
    int timeout_ms;     /* for one statement */
    PGconn *connection; /* NULL while there is none */
    char warning[200];  /* the last one of the statement, or empty */
};

/* A statement's parameters: bigints, and after them perhaps one bytea. */
struct arguments {
    int n;
    int64_t numbers[PG_MAX_NUMBERS];
    const struct wire_reader *bytes;
};

/* Whether `state` is meant to name a database, in whatever form. */
bool is_uri(const char *state);

/* The message does not quote it. */
bool pg_check_uri(const char *uri, struct error *error);

/* Does nothing if it is connected. */
bool pg_connect(struct pg_connection *pg, struct error *error);
void pg_close(struct pg_connection *pg);

/*
 * Each closes the connection if it fails, so that no transaction or lock is left. The caller
 * PQclear()s a result, whose values are binary. `name` is that of a statement prepared earlier.
 */
bool pg_run(struct pg_connection *pg, const char *script, struct error *error);
bool pg_prepare(struct pg_connection *pg, const char *name, const char *sql, struct error *error);
PGresult *pg_query(struct pg_connection *pg, const char *sql, struct arguments arguments,
                   struct error *error);
PGresult *pg_execute(struct pg_connection *pg, const char *name, struct arguments arguments,
                     struct error *error);

/* An integer or boolean; 0 for NULL. */
int64_t pg_number(const PGresult *result, int row, int column);

#endif
