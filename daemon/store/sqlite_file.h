/*
 * The state file: opening and checking it, and its SQL. It has one table, with a numbered and
 * checksummed row for each batch. One thread at a time may use it.
 */
#ifndef DAEMON_STORE_SQLITE_FILE_H
#define DAEMON_STORE_SQLITE_FILE_H

#include <sqlite3.h>

#include "daemon/store/store.h"

#define STATE_PAGE_SIZE 4096

struct sqlite_file {
    char *path; /* absolute */
    sqlite3 *db;
    sqlite3_stmt *insert, *measure, *trim;
    int64_t format; /* the next row raises it to STORE_FORMAT */
    int64_t first;  /* the oldest row in the file */
    int64_t base;   /* the oldest that is needed */
    int64_t next;   /* the serial of the row to come */

    int64_t deletable; /* no row from this one on is deleted, even if it is not needed */
};

/* Hands each needed row to `read`. Call sqlite_file_close() whether or not this succeeds. */
bool sqlite_file_open(struct sqlite_file *file, const char *path, batch_reader *read, void *context,
                      struct error *error);
void sqlite_file_close(struct sqlite_file *file);

/* Adds a row that makes `base` the oldest needed, and deletes a few that are not. */
bool sqlite_file_append(struct sqlite_file *file, const struct wire_writer *records, int64_t base,
                        struct error *error);

/*
 * Deleting a row reads it. This brings about `bytes` of the rows from `first` to before `end` into
 * the kernel's cache, on another connection, and returns the row that it stopped at.
 */
int64_t sqlite_file_read_ahead(sqlite3 *db, int64_t first, int64_t end, int64_t bytes);

/* Another connection, which keeps the log. Close it whether or not this succeeds. */
bool sqlite_file_connect(const char *path, sqlite3 **db, struct error *error);

/* Takes over a connection that has read nothing yet, and closes the old one, keeping the log. */
bool sqlite_file_reconnect(struct sqlite_file *file, sqlite3 *db, struct error *error);

/* Unless told to keep it, the last connection to close folds the log into the file. */
void sqlite_file_keep_log(sqlite3 *db, bool keep);

/* The name of the log of the state file at `path`. The caller frees it. */
char *sqlite_log_path(const char *path);

/* Both say why SQLite failed, with the system's cause if there is one. */
bool sql_run(sqlite3 *db, const char *sql, struct error *error);
bool sql_failed(sqlite3 *db, struct error *error);

#endif
