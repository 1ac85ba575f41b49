#include "daemon/store/copy_state.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/store/pg_journal.h"
#include "daemon/store/sqlite_file.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define TIMEOUT_MS 60000      /* for one statement; nobody waits for a takeover here */
#define BATCH_BYTES (1 << 20) /* large enough that a row's overhead does not count */

/* Small batches are joined, since a record means the same in whichever it stands. */
struct copier {
    struct pg_connection pg;
    struct pg_term term;
    struct sqlite_file file;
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

static enum batch_verdict take_batch(void *context, struct wire_reader records, struct error *error)
{
    struct copier *copier = context;

    wire_put_bytes(&copier->batch.records, records.next, records.left);
    if (copier->batch.records.length < BATCH_BYTES || flush(copier))
        return BATCH_SOUND;
    error_set(error, "it was not written");
    return BATCH_DAMAGED;
}

static bool write_to_database(struct copier *copier, struct error *error)
{
    return pg_journal_append(&copier->pg, &copier->term, &copier->batch, error) == WRITTEN;
}

static bool write_to_file(struct copier *copier, struct error *error)
{
    return sqlite_file_append(&copier->file, &copier->batch.records, 1, error);
}

static bool claim_empty(struct copier *copier, struct error *error)
{
    struct page page;
    bool won = false;
    bool read = pg_journal_read(&copier->pg, (struct position){0}, &page, error);

    page_clear(&page);
    if (!read || (page.head.epoch == 0 &&
                  !pg_journal_claim(&copier->pg, &page.head, &copier->term, &won, error)))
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
    if (!pg_run(&copier->pg, "BEGIN", error) || !claim_empty(copier, error))
        return false;
    if (!sqlite_file_open(&copier->file, path, take_batch, copier, error))
        return fail(error, "cannot use the state file %s: %s", shown(path).text, error->text);
    return flush(copier) && pg_run(&copier->pg, "COMMIT", error);
}

static bool read_database(struct copier *copier, struct error *error)
{
    struct position at = {0};
    struct page page = {0};
    bool sound = pg_run(&copier->pg, "BEGIN ISOLATION LEVEL REPEATABLE READ", error);

    do {
        sound = sound && pg_journal_read(&copier->pg, at, &page, error) &&
                (page_follows(&page, at) ||
                 fail(error, "the journal is damaged: a batch is missing")) &&
                page_replay(&page, &at, take_batch, copier, error);
        page_clear(&page);
    } while (sound && at.serial < page.head.last.serial);
    if (sound && page.leader_alive)
        log_warning(
            "a daemon is active on the database, and its later changes are not in the copy");
    return sound && (at.serial > 0 || fail(error, "the database has no state"));
}

/* Some file systems, such as NFS, lack RENAME_NOREPLACE, and some lack hard links as well. */
static bool rename_to_new(const char *draft, const char *path)
{
    if (renameat2(AT_FDCWD, draft, AT_FDCWD, path, RENAME_NOREPLACE) == 0)
        return true;
    if (link(draft, path) == 0) {
        unlink(draft);
        return true;
    }
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return false;
    close(fd);
    if (rename(draft, path) == 0)
        return true;
    int cause = errno;
    unlink(path); /* an empty file would count as a new state */
    errno = cause;
    return false;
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
    copied = copied && sqlite_file_open(&copier->file, draft, take_batch, copier, error) &&
             read_database(copier, error) && flush(copier) &&
             sql_run(copier->file.db, "PRAGMA journal_mode = DELETE", error);
    if (copied && !rename_to_new(draft, path))
        copied = fail(error, "cannot make %s: %s", shown(path).text, strerror(errno));
    if (!copied && fd >= 0)
        unlink(draft);
    free(draft);
    return copied;
}

bool copy_state(const char *from, const char *to, struct error *error)
{
    struct copier copier = {.pg = {.uri = is_uri(from) ? from : to, .timeout_ms = TIMEOUT_MS}};
    bool fatal;

    bool copied =
        pg_check_uri(copier.pg.uri, error) && pg_journal_open(&copier.pg, &fatal, error) &&
        (is_uri(to) ? copy_to_database(&copier, from, error) : copy_to_file(&copier, to, error));
    if (copier.failed)
        error_set(error, "cannot write the copy: %s", copier.failure.text);
    sqlite_file_close(&copier.file);
    pg_close(&copier.pg);
    wire_writer_free(&copier.batch.records);
    return copied;
}
