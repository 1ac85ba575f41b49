#include "daemon/store/pg_journal.h"

#include <inttypes.h>
#include <unistd.h>
#include <xxhash.h>

#define MIGRATION_PAUSE_MS 250 /* five polls of the first release */

/*
 * Advisory locks end with their session, and so show at once that a daemon has died. They only
 * hasten a takeover; the epoch alone makes it safe. Their first key is the head's table.
 */
#define TABLE_KEY "'cacd_head'::regclass::oid::int"
#define EPOCH_KEY "(epoch % 1000000000 + 1)::int"
#define CANDIDATE_KEY "0"
#define HOLDERS_OF(key)                                                                            \
    " FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 2"                      \
    " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"             \
    " AND classid = 'cacd_head'::regclass AND objid::int = " key " AND pid <> pg_backend_pid()"

/*
 * While another session holds a snapshot, as pg_dump does, PostgreSQL keeps every old version of
 * the head's row, and every deleted batch. So no statement here scans a table: each finds its rows
 * by their serial, and the head is the one with the highest.
 */
#define HEAD "(SELECT * FROM cacd_head ORDER BY serial DESC LIMIT 1) cacd_head"

#define LEADER_ALIVE "EXISTS (SELECT" HOLDERS_OF(EPOCH_KEY) ")"
#define BYTES_BEFORE "sum(length(records)) OVER (ORDER BY serial) - length(records) AS before"

static const char create_sql[] =
    "DO $$ BEGIN IF to_regclass('cacd_head') IS NULL THEN"
    " CREATE TABLE cacd_head (version int NOT NULL, epoch bigint NOT NULL, serial bigint NOT NULL,"
    "  chain bigint NOT NULL, base bigint NOT NULL, digest bigint NOT NULL);"
    " INSERT INTO cacd_head VALUES (1, 0, 0, 0, 1, 0);"
    " CREATE TABLE cacd_journal (serial bigint PRIMARY KEY, previous bigint NOT NULL,"
    "  chain bigint NOT NULL, records bytea NOT NULL);"
    " ALTER TABLE cacd_journal ALTER records SET STORAGE EXTERNAL;"
    " END IF; EXCEPTION WHEN unique_violation OR duplicate_table OR duplicate_object THEN END $$";

/*
 * The head's key is the index for that, and the replica identity without which a published table
 * cannot be updated. The first release made none. The active daemon's commits queue behind this
 * lock, so if it is not to be had at once, the key is left to a later connection.
 */
static const char add_key_sql[] =
    "DO $$ BEGIN IF NOT EXISTS (SELECT FROM pg_index WHERE indrelid = 'cacd_head'::regclass"
    "  AND indisprimary) THEN"
    " SET LOCAL lock_timeout = 100; ALTER TABLE cacd_head ADD PRIMARY KEY (serial); END IF;"
    " EXCEPTION WHEN lock_not_available OR insufficient_privilege OR invalid_table_definition"
    " THEN END $$";

enum {
    AT_EPOCH,
    AT_LAST,
    AT_LAST_CHAIN,
    AT_BASE,
    AT_DIGEST,
    AT_LEADER_ALIVE,
    AT_VERSION,
    AT_SERIAL,
    AT_PREVIOUS,
    AT_CHAIN,
    AT_RECORDS
};

/* A page ends after a megabyte, or a thousand batches. */
static const char read_sql[] =
    "WITH head AS MATERIALIZED (SELECT *, " LEADER_ALIVE " AS leader_alive,"
    "  CASE WHEN $1::bigint = 0 THEN base ELSE $1 + 1 END AS first FROM " HEAD ")"
    " SELECT epoch, head.serial, head.chain, base, digest, leader_alive, version,"
    "  j.serial, j.previous, j.chain, records"
    " FROM head LEFT JOIN LATERAL (SELECT *, " BYTES_BEFORE " FROM cacd_journal"
    "  WHERE serial >= first AND serial < first + 1000) j ON before < 1048576 ORDER BY j.serial";

/* With each batch, deletes twice its size of obsolete ones. */
static const char append_sql[] =
    "WITH head AS (UPDATE cacd_head SET serial = $3::bigint, chain = $4::bigint, base = $5::bigint,"
    "  digest = $6::bigint WHERE serial = $3::bigint - 1 AND epoch = $1::bigint AND chain = "
    "$2::bigint"
    "  RETURNING 1),"
    " added AS (INSERT INTO cacd_journal SELECT $3, $2, $4, $9::bytea FROM head RETURNING 1),"
    " old AS (SELECT serial, " BYTES_BEFORE
    "  FROM cacd_journal WHERE serial >= $7::bigint AND serial < least($8::bigint, $7 + 256)),"
    " gone AS (DELETE FROM cacd_journal WHERE serial = ANY (ARRAY (SELECT serial FROM old, head"
    "  WHERE before <= 65536 + 2 * length($9))) RETURNING serial)"
    " SELECT (SELECT max(serial) FROM gone) FROM added";

/* A frozen daemon's session may hold the head's row, or wait for ever for a lost replica. */
#define EVICTED                                                                                    \
    HOLDERS_OF("(SELECT " EPOCH_KEY " FROM " HEAD                                                  \
               " WHERE chain = current_setting('cacd.chain')::bigint"                              \
               " AND epoch = current_setting('cacd.epoch')::bigint)")
static const char evict_sql[] = "DO $$ BEGIN SET LOCAL client_min_messages = error;"
                                " PERFORM pg_terminate_backend(pid)" EVICTED
                                "; EXCEPTION WHEN insufficient_privilege THEN END $$";

/*
 * The first release looks at the version only when it connects. This column, which holds nothing,
 * makes a name in its query ambiguous, so it connects again and reports the newer format. Without
 * the column it reports damage, and does not take over either. So a takeover does not wait for it.
 */
static const char mark_format_sql[] =
    "DO $$ BEGIN IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = 'cacd_head'::regclass"
    "  AND attname = 'previous') THEN"
    " SET LOCAL lock_timeout = 100; ALTER TABLE cacd_head ADD previous bigint; END IF;"
    " EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN END $$";

/* Batches are deleted from the oldest on, so bisection finds the first that is left. */
#define OLDEST_BATCH                                                                               \
    "(WITH RECURSIVE span (low, high) AS (SELECT 1::bigint, base UNION ALL"                        \
    "  SELECT CASE WHEN kept THEN low ELSE middle + 1 END, CASE WHEN kept THEN middle ELSE high "  \
    "END"                                                                                          \
    "  FROM span, LATERAL (SELECT (low + high) / 2 AS middle) m,"                                  \
    "  LATERAL (SELECT (SELECT true FROM cacd_journal WHERE serial = middle) AS kept) k"           \
    "  WHERE low < high) SELECT max(low) FROM span)"

/* Older records stay as they are, so raising the version is all of a migration. */
static const char claim_sql[] =
    "UPDATE cacd_head SET epoch = epoch + 1, version = greatest(version, $4::bigint)"
    " WHERE epoch = $1::bigint AND chain = $2::bigint"
    " AND serial = $3::bigint"
    " RETURNING " OLDEST_BATCH ", (SELECT sum(length(records))::bigint"
    "  FROM cacd_journal WHERE serial >= base), pg_try_advisory_lock(" TABLE_KEY ", " EPOCH_KEY ")";

static bool refuse_version(struct pg_connection *pg, int64_t version, struct error *error)
{
    pg_close(pg);
    if (version < 1)
        return fail(error, "the table cacd_head is damaged; restore a backup");
    return fail(error,
                "the tables have schema version %" PRId64
                ", from a newer cacd; this one reads up to version %d",
                version, STORE_FORMAT);
}

static bool check_version(struct pg_connection *pg, bool *fatal, struct error *error)
{
    PGresult *result = pg_query(pg, "SELECT version FROM " HEAD, (struct arguments){0}, error);

    if (!result)
        return false;
    int64_t version = PQntuples(result) == 1 ? pg_number(result, 0, 0) : 0;
    PQclear(result);
    *fatal = version < 1 || version > STORE_FORMAT;
    return !*fatal || refuse_version(pg, version, error);
}

bool pg_journal_open(struct pg_connection *pg, bool *fatal, struct error *error)
{
    *fatal = false;
    return pg->connection ||
           (pg_connect(pg, error) && pg_run(pg, create_sql, error) &&
            check_version(pg, fatal, error) && pg_run(pg, add_key_sql, error) &&
            pg_prepare(pg, "read", read_sql, error) && pg_prepare(pg, "append", append_sql, error));
}

bool pg_journal_read(struct pg_connection *pg, struct position from, struct page *page,
                     struct error *error)
{
    PGresult *rows = pg_execute(pg, "read", (struct arguments){1, {from.serial}, NULL}, error);

    *page = (struct page){.rows = rows};
    if (!rows || PQntuples(rows) == 0)
        return rows && fail(error, "the table cacd_head is empty; restore a backup");
    page->head = (struct head){
        .version = pg_number(rows, 0, AT_VERSION),
        .epoch = pg_number(rows, 0, AT_EPOCH),
        .last = {pg_number(rows, 0, AT_LAST), pg_number(rows, 0, AT_LAST_CHAIN)},
        .base = pg_number(rows, 0, AT_BASE),
        .digest = pg_number(rows, 0, AT_DIGEST),
    };
    page->leader_alive = pg_number(rows, 0, AT_LEADER_ALIVE);
    return page->head.version <= STORE_FORMAT || refuse_version(pg, page->head.version, error);
}

void page_clear(struct page *page)
{
    PQclear(page->rows);
    page->rows = NULL;
}

static int count_batches(const struct page *page)
{
    return PQgetisnull(page->rows, 0, AT_SERIAL) ? 0 : PQntuples(page->rows);
}

bool page_follows(const struct page *page, struct position at)
{
    if (at.serial == 0)
        return true;
    if (count_batches(page) == 0)
        return at.serial == page->head.last.serial && at.chain == page->head.last.chain;
    return pg_number(page->rows, 0, AT_SERIAL) == at.serial + 1 &&
           pg_number(page->rows, 0, AT_PREVIOUS) == at.chain;
}

static struct position next_position(struct position at, struct wire_reader records)
{
    uint64_t seed = (uint64_t)at.chain + (uint64_t)at.serial + 1;

    return (struct position){at.serial + 1,
                             (int64_t)XXH3_64bits_withSeed(records.next, records.left, seed)};
}

bool page_replay(const struct page *page, struct position *at, batch_reader *read, void *context,
                 struct error *error)
{
    int n = count_batches(page);

    if (at->serial == 0 && page->head.last.serial > 0 && n == 0)
        return fail(error, "the journal is damaged: its batches are missing; restore a backup");
    for (int row = 0; row < n; row++) {
        struct wire_reader records = {(const uint8_t *)PQgetvalue(page->rows, row, AT_RECORDS),
                                      (size_t)PQgetlength(page->rows, row, AT_RECORDS), false};
        struct position before = *at;
        if (before.serial == 0)
            before =
                (struct position){page->head.base - 1, pg_number(page->rows, row, AT_PREVIOUS)};
        struct position after = next_position(before, records);
        bool sound = after.chain == pg_number(page->rows, row, AT_CHAIN) ||
                     fail(error, "it is missing or altered");
        if (!sound || read(context, records, error) != BATCH_SOUND)
            return fail(error, "the journal is damaged at batch %" PRId64 ": %s; restore a backup",
                        after.serial, error->text);
        *at = after;
    }
    return true;
}

static bool mark_format(struct pg_connection *pg, const struct head *seen, struct error *error)
{
    /* An older daemon that is handing over reports success only if it can still read the epoch. */
    if (seen->version < STORE_FORMAT && seen->epoch > 0)
        usleep(MIGRATION_PAUSE_MS * 1000);
    return pg_run(pg, mark_format_sql, error);
}

bool pg_journal_claim(struct pg_connection *pg, const struct head *seen, struct pg_term *term,
                      bool *won, struct error *error)
{
    struct arguments arguments = {
        4, {seen->epoch, seen->last.chain, seen->last.serial, STORE_FORMAT}, NULL};
    char evict[sizeof evict_sql + 128];

    snprintf(evict, sizeof evict,
             "SET cacd.epoch = '%" PRId64 "'; SET cacd.chain = '%" PRId64 "'; %s", seen->epoch,
             seen->last.chain, evict_sql);
    PGresult *result = pg_run(pg, evict, error) ? pg_query(pg, claim_sql, arguments, error) : NULL;
    if (!result)
        return false;
    *won = PQntuples(result) == 1;
    if (*won) {
        *term = (struct pg_term){.head = *seen,
                                 .oldest = pg_number(result, 0, 0),
                                 .logged = (uint64_t)pg_number(result, 0, 1)};
        term->head.epoch++;
    }
    PQclear(result);
    return !*won || mark_format(pg, seen, error);
}

enum written pg_journal_append(struct pg_connection *pg, struct pg_term *term,
                               const struct batch *batch, struct error *error)
{
    struct wire_reader records = {batch->records.data, batch->records.length, false};
    struct pg_term next = *term;

    next.head.last = next_position(term->head.last, records);
    if (batch->opens_snapshot)
        next.snapshot = next.head.last.serial;
    /* One more snapshot is kept, so that a standby which is a little behind can still follow. */
    if (batch->closes_snapshot) {
        next.obsolete = term->head.base;
        next.head.base = next.snapshot;
    }
    struct arguments arguments = {8,
                                  {next.head.epoch, term->head.last.chain, next.head.last.serial,
                                   next.head.last.chain, next.head.base, next.head.digest,
                                   next.oldest, next.obsolete},
                                  &records};
    PGresult *result = pg_execute(pg, "append", arguments, error);
    enum written written = !result                  ? WRITTEN_PERHAPS
                           : PQntuples(result) == 1 ? WRITTEN
                                                    : WRITTEN_NOT;
    if (written == WRITTEN && !PQgetisnull(result, 0, 0))
        next.oldest = pg_number(result, 0, 0) + 1;
    if (written == WRITTEN)
        *term = next;
    if (written == WRITTEN_NOT)
        error_set(error, "another daemon has taken over");
    PQclear(result);
    return written;
}

static bool set_candidate(struct pg_connection *pg, bool willing, struct error *error)
{
    return pg_run(pg,
                  willing ? "SELECT pg_advisory_lock_shared(" TABLE_KEY ", " CANDIDATE_KEY ")"
                          : "SELECT pg_advisory_unlock_shared(" TABLE_KEY ", " CANDIDATE_KEY ")",
                  error);
}

/* The lock of a daemon that is frozen or cut off lingers, but its session has fallen idle. */
static const char candidates_sql[] =
    "SELECT 1" HOLDERS_OF(CANDIDATE_KEY) " AND pid NOT IN (SELECT pid FROM pg_stat_activity WHERE "
                                         "state_change < now() - interval '1s')";

bool pg_journal_has_candidate(struct pg_connection *pg, bool *found, struct error *error)
{
    PGresult *result = pg_query(pg, candidates_sql, (struct arguments){0}, error);
    bool answered = result != NULL;

    *found = answered && PQntuples(result) > 0;
    PQclear(result);
    return answered;
}

static bool offer(struct pg_connection *pg, struct poll *poll, bool willing)
{
    bool told = willing == poll->is_candidate || set_candidate(pg, willing, &poll->failure);

    poll->is_candidate = willing;
    return told;
}

static bool claim_if_vacant(struct pg_connection *pg, struct poll *poll)
{
    const struct page *page = &poll->page;
    bool caught_up =
        page->head.last.serial == poll->at.serial && page->head.last.chain == poll->at.chain;

    if (!poll->may_claim || !caught_up ||
        (page->leader_alive && page->head.epoch != poll->overdue_epoch))
        return true;
    return pg_journal_claim(pg, &page->head, &poll->term, &poll->won, &poll->failure);
}

void pg_journal_poll(struct pg_connection *pg, struct poll *poll)
{
    poll->is_candidate &= pg->connection != NULL;
    poll->won = false;
    poll->seen = pg_journal_open(pg, &poll->fatal, &poll->failure) &&
                 pg_journal_read(pg, poll->at, &poll->page, &poll->failure) &&
                 claim_if_vacant(pg, poll) && offer(pg, poll, poll->may_claim && !poll->won);
}
