/* A connection to PostgreSQL on which every wait has a limit. It blocks, so not for the loop. */
#ifndef DAEMON_POSTGRES_H
#define DAEMON_POSTGRES_H

#include <libpq-fe.h>

#include "lib/base/error.h"
#include "proto/wire.h"

#define POSTGRES_MAX_NUMBERS 10

struct postgres {
    const char *uri;
    int patience_ms;    /* for one statement */
    PGconn *connection; /* NULL while there is none */
    char warning[200];  /* the last one of the statement, or empty */
};

/* A statement's parameters: bigints, and after them perhaps one bytea. */
struct arguments {
    int n;
    int64_t numbers[POSTGRES_MAX_NUMBERS];
    const struct wire_reader *bytes;
};

/* Whether `state` is meant to name a database, in whatever form. */
bool is_uri(const char *state);

/* The message does not quote it. */
bool postgres_check_uri(const char *uri, struct error *error);

/* Does nothing if it is connected. */
bool postgres_connect(struct postgres *postgres, struct error *error);
void postgres_close(struct postgres *postgres);

/*
 * Each closes the connection if it fails, so that no transaction or lock is left. The caller
 * PQclear()s a result, whose values are binary. `name` is that of a statement prepared earlier.
 */
bool postgres_run(struct postgres *postgres, const char *script, struct error *error);
bool postgres_prepare(struct postgres *postgres, const char *name, const char *sql,
                      struct error *error);
PGresult *postgres_query(struct postgres *postgres, const char *sql, struct arguments arguments,
                         struct error *error);
PGresult *postgres_execute(struct postgres *postgres, const char *name, struct arguments arguments,
                           struct error *error);

/* An integer or boolean; 0 for NULL. */
int64_t postgres_number(const PGresult *result, int row, int column);

#endif
