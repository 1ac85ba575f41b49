#include "daemon/copy.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/database.h"
#include "daemon/log.h"
#include "daemon/state_file.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define PATIENCE_MS 60000
#define BATCH_BYTES (1 << 20)

/* Small batches are joined, since a record means the same in whichever it stands. */
struct copier {
    struct postgres postgres;
    struct tenure tenure;
    struct state_file file;
    struct batch batch;
    bool (*write)(struct copier *copier, struct error *error);
    bool failed;
    struct error failure; /* in writing, which is not the fault of what is read */
};

static bool flush(struct copier *copier)
{
    if (copier->batch.records.failed)
        out_of_memory();
    copier->failed = !copier->write(copier, &copier->failure);
    copier->batch.records.length = 0;
    return !copier->failed;
}

static bool take_batch(void *context, struct wire_reader records, struct error *error)
{
    struct copier *copier = context;

    wire_put_bytes(&copier->batch.records, records.next, records.left);
    return copier->batch.records.length < BATCH_BYTES || flush(copier) ||
           fail(error, "it was not written");
}

static bool write_to_database(struct copier *copier, struct error *error)
{
    return database_append(&copier->postgres, &copier->tenure, &copier->batch, error) == WRITTEN;
}

static bool write_to_file(struct copier *copier, struct error *error)
{
    return state_file_append(&copier->file, &copier->batch.records, 1, error);
}

static bool claim_empty(struct copier *copier, struct error *error)
{
    struct page page;
    bool won = false;
    bool read = database_read(&copier->postgres, (struct position){0}, &page, error);

    page_clear(&page);
    if (!read || (page.head.epoch == 0 &&
                  !database_claim(&copier->postgres, &page.head, &copier->tenure, &won, error)))
        return false;
    return won ||
           fail(error, "the database already has a state; to replace it, stop its daemons and "
                       "DROP TABLE cacd_head, cacd_journal");
}

static bool copy_to_database(struct copier *copier, const char *path, struct error *error)
{
    copier->write = write_to_database;
    if (access(path, F_OK) != 0)
        return fail(error, "cannot read %s: %s", shown(path).text, strerror(errno));
    if (!postgres_run(&copier->postgres, "BEGIN", error) || !claim_empty(copier, error))
        return false;
    if (!state_file_open(&copier->file, path, take_batch, copier, error))
        return fail(error, "cannot use the state file %s: %s", shown(path).text, error->text);
    return flush(copier) && postgres_run(&copier->postgres, "COMMIT", error);
}

static bool read_database(struct copier *copier, struct error *error)
{
    struct position at = {0};
    struct page page = {0};
    bool sound = postgres_run(&copier->postgres, "BEGIN ISOLATION LEVEL REPEATABLE READ", error);

    do {
        sound = sound && database_read(&copier->postgres, at, &page, error) &&
                (page_follows(&page, at) ||
                 fail(error, "the journal is damaged: a batch is missing")) &&
                page_replay(&page, &at, take_batch, copier, error);
        page_clear(&page);
    } while (sound && at.serial < page.head.last.serial);
    if (sound && page.tended)
        log_warning(
            "a daemon is active on the database, and its later changes are not in the copy");
    return sound && (at.serial > 0 || fail(error, "the database has no state"));
}

/* The file takes its name only once it is whole. */
static bool copy_to_file(struct copier *copier, const char *path, struct error *error)
{
    char *draft = xasprintf("%s.XXXXXX", path);
    int fd = access(path, F_OK) == 0 ? (errno = EEXIST, -1) : mkstemp(draft);
    bool copied = fd >= 0 || fail(error, "cannot make %s: %s", shown(path).text, strerror(errno));

    copier->write = write_to_file;
    if (fd >= 0)
        close(fd);
    copied = copied && state_file_open(&copier->file, draft, take_batch, copier, error) &&
             read_database(copier, error) && flush(copier) &&
             sql_run(copier->file.db, "PRAGMA journal_mode = DELETE", error);
    if (copied && renameat2(AT_FDCWD, draft, AT_FDCWD, path, RENAME_NOREPLACE) != 0)
        copied = fail(error, "cannot make %s: %s", shown(path).text, strerror(errno));
    if (!copied && fd >= 0)
        unlink(draft);
    free(draft);
    return copied;
}

bool copy_state(const char *from, const char *to, struct error *error)
{
    struct copier copier = {
        .postgres = {.uri = is_uri(from) ? from : to, .patience_ms = PATIENCE_MS}};
    bool hopeless;

    bool copied =
        postgres_check_uri(copier.postgres.uri, error) &&
        database_open(&copier.postgres, &hopeless, error) &&
        (is_uri(to) ? copy_to_database(&copier, from, error) : copy_to_file(&copier, to, error));
    if (copier.failed)
        error_set(error, "cannot write the copy: %s", copier.failure.text);
    state_file_close(&copier.file);
    postgres_close(&copier.postgres);
    wire_writer_free(&copier.batch.records);
    return copied;
}
