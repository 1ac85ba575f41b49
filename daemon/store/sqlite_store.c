/*
 * Which thread writes. A commit that needs no fsync is made on the loop, which is quickest. All
 * that waits for the disk is the worker's: commits under `sync: power`, and checkpoints.
 *
 * SQLite appends each commit to its write-ahead log, and a checkpoint copies the log's pages into
 * the file. The log starts afresh only if a checkpoint finishes with no commit meanwhile. So the
 * worker first catches up beside the loop's commits, and is then given one batch: it copies the
 * little that is left, and writes that batch to the fresh log. A longer log would make longer
 * bursts of writing, behind which that batch waits.
 */
#include "daemon/store/sqlite_store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/worker.h"
#include "daemon/store/sqlite_file.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define PAGES(bytes) ((bytes) / STATE_PAGE_SIZE)

#define LOG_CATCH_UP PAGES(4 << 20) /* the log's length at which the worker starts */
#define LOG_LIMIT PAGES(128 << 20)  /* at which commits wait for a disk that cannot keep up */
#define LOG_SHORT PAGES(1 << 20)    /* what a waiting batch can afford to copy */
#define MAX_PASSES 8 /* of catching up, in case the loop writes faster than the disk */

enum phase {
    LOG_GROWING,
    LOG_CATCHING_UP,
    LOG_CAUGHT_UP,
};

struct sqlite_store {
    struct store base;
    struct sqlite_file file; /* the worker's while it has a batch, and otherwise the loop's */
    sqlite3 *checkpointer;   /* the worker's */
    struct worker *worker;
    enum sync sync;

    enum phase phase;
    atomic_int log_pages;
    int stuck_pages; /* in a log that could not be started afresh; they count towards no limit */
    int64_t snapshot_row;

    const struct batch *batch;
    store_done *done;
    void *context;
    bool restarts_log;
    bool stored;
    struct error failure;
};

static int on_commit(void *context, sqlite3 *db, const char *name, int pages)
{
    struct sqlite_store *store = context;

    (void)db, (void)name;
    store->log_pages = pages;
    return SQLITE_OK;
}

/* Returns how many pages of the log are now in the file. A failure leaves the log in force. */
static int checkpoint(sqlite3 *db)
{
    int copied = 0;

    sqlite3_wal_checkpoint_v2(db, "main", SQLITE_CHECKPOINT_PASSIVE, NULL, &copied);
    return copied;
}

/*
 * No pass may start on a log that is wholly copied to the file: a commit could then restart the log
 * under it, and in SQLite before 3.51.3 that race can corrupt the file.
 */
static void catch_up(void *context)
{
    struct sqlite_store *store = context;
    sqlite3_file *file;

    sqlite3_file_control(store->checkpointer, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    for (int pass = 0; pass < MAX_PASSES; pass++) {
        int copied = checkpoint(store->checkpointer);
        /* SQLite would leave all of this to the last checkpoint, for which a batch waits. */
        file->pMethods->xSync(file, SQLITE_SYNC_NORMAL | SQLITE_SYNC_DATAONLY);
        if (store->log_pages - copied < LOG_SHORT / 4)
            break;
    }
}

static void on_caught_up(void *context)
{
    struct sqlite_store *store = context;

    store->phase = LOG_CAUGHT_UP;
    store->base.behind = false;
}

static void write_batch(void *context)
{
    struct sqlite_store *store = context;
    struct sqlite_file *file = &store->file;
    const struct batch *batch = store->batch;

    if (store->restarts_log)
        checkpoint(file->db);
    if (batch->opens_snapshot)
        store->snapshot_row = file->next;
    int64_t base = batch->closes_snapshot ? store->snapshot_row : file->base;
    store->stored = sqlite_file_append(file, &batch->records, base, &store->failure);
    /* If only its fsync failed, the batch is in the log for a restart to find: write over it. */
    if (!store->stored)
        sqlite_file_append(file, &(struct wire_writer){0}, file->base, &(struct error){0});
}

static void on_written(void *context)
{
    struct sqlite_store *store = context;

    if (store->restarts_log) {
        store->phase = LOG_GROWING;
        store->stuck_pages = store->log_pages;
    }
    /* Starting the log afresh may be what makes room on a full disk. */
    if (!store->stored && store->phase == LOG_GROWING)
        store->phase = LOG_CAUGHT_UP;
    store->done(store->context, store->stored ? NULL : store->failure.text, WIRE_CAUSE_STORE);
}

static void append(struct store *base, const struct batch *batch, store_done *done, void *context)
{
    struct sqlite_store *store = (struct sqlite_store *)base;
    int pages = store->log_pages - store->stuck_pages;
    bool durable = store->sync == SYNC_POWER;

    store->batch = batch;
    store->done = done;
    store->context = context;
    /* A page that has left the cache would be read behind all that the checkpoint is writing. */
    store->file.defer_deletes = store->phase == LOG_CATCHING_UP && pages < 3 * LOG_CATCH_UP;
    store->restarts_log =
        store->phase == LOG_CAUGHT_UP || pages >= (durable ? LOG_SHORT : LOG_LIMIT);
    if (durable || store->restarts_log) {
        worker_submit(store->worker, write_batch, on_written, store);
        return;
    }
    if (store->phase == LOG_GROWING && pages >= LOG_CATCH_UP) {
        store->phase = LOG_CATCHING_UP;
        store->base.behind = true;
        worker_submit(store->worker, catch_up, on_caught_up, store);
    }
    write_batch(store);
    on_written(store);
}

static bool set_up(struct sqlite_store *store, struct event_base *base, struct error *error)
{
    char *settings =
        xasprintf("PRAGMA synchronous = %s; PRAGMA journal_size_limit = %d",
                  store->sync == SYNC_POWER ? "FULL" : "NORMAL", LOG_LIMIT * STATE_PAGE_SIZE);
    bool set = sql_run(store->file.db, settings, error);

    free(settings);
    sqlite3_wal_hook(store->file.db, on_commit, store); /* in place of automatic checkpoints */
    /* A connection knows of the log only once it has read something. */
    if (!set || !sqlite_file_connect(store->file.path, &store->checkpointer, error) ||
        !sql_run(store->checkpointer, "SELECT 1 FROM journal LIMIT 1", error))
        return false;
    store->worker = worker_start(base, error);
    return store->worker != NULL;
}

static void close_store(struct store *base)
{
    struct sqlite_store *store = (struct sqlite_store *)base;

    worker_stop(store->worker);
    sqlite3_close(store->checkpointer);
    sqlite_file_close(&store->file);
    free(store);
}

static bool copy_into(const struct sqlite_store *store, const char *copy, struct error *error)
{
    char *sql = sqlite3_mprintf("PRAGMA synchronous = OFF; VACUUM INTO %Q", copy);
    sqlite3 *db;

    if (!sql)
        out_of_memory();
    bool copied = sqlite_file_connect(store->file.path, &db, error) && sql_run(db, sql, error);
    sqlite3_close(db);
    sqlite3_free(sql);
    return copied;
}

static int make_copy(const struct store *base, struct error *error)
{
    const struct sqlite_store *store = (const struct sqlite_store *)base;
    char *copy = xasprintf("%s-copying", store->file.path);

    unlink(copy); /* left by a crash */
    int fd = open(copy, O_RDONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0) {
        error_set(error, "cannot make %s: %s", shown(copy).text, strerror(errno));
    } else if (!copy_into(store, copy, error)) {
        close(fd);
        fd = -1;
    }
    unlink(copy);
    free(copy);
    return fd;
}

struct store *sqlite_store_open(struct event_base *base, const char *path, enum sync sync,
                                batch_reader *read, void *context, struct error *error)
{
    struct sqlite_store *store = xcalloc(1, sizeof *store);

    store->base = (struct store){.append = append, .copy = make_copy, .close = close_store};
    store->sync = sync;
    store->phase = LOG_CAUGHT_UP;               /* the first commit to a log waits for the disk */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0); /* a lock around every allocation */
    if (sqlite_file_open(&store->file, path, read, context, error) && set_up(store, base, error))
        return &store->base;
    error_set(error, "cannot use the state file %s: %s", shown(path).text, error->text);
    close_store(&store->base);
    return NULL;
}
