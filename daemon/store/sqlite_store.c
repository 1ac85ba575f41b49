/*
 * Which thread writes. A commit that needs no fsync is made on the loop, which is quickest. All
 * that waits for the disk is the worker's: commits under `sync: power`, and checkpoints.
 *
 * SQLite appends each commit to its write-ahead log, and a checkpoint copies the log's pages into
 * the file. Under `sync: process` the worker does that beside the loop's commits, and copies the
 * rest of the log to a spare one (sqlite_log.h). Between two commits the loop then copies the last
 * few pages and exchanges the logs, with no fsync.
 *
 * The other way is to restart the log in place: the worker takes a batch, makes a whole checkpoint,
 * and writes the batch to the fresh log. That is for `sync: power`, the first commit, and the next
 * one after something has failed, since it needs no more room on the disk.
 *
 * If the files are deleted or replaced (sqlite_place.h), the worker opens new ones with the next
 * batch, and the committer fills them with a snapshot.
 */
#include "daemon/store/sqlite_store.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/base/worker.h"
#include "daemon/store/sqlite_log.h"
#include "daemon/store/sqlite_place.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

#define PAGES(bytes) ((bytes) / STATE_PAGE_SIZE)

#define LOG_CATCH_UP PAGES(4 << 20) /* the log's length at which the worker starts */
#define LOG_LIMIT PAGES(128 << 20)  /* at which commits wait for a disk that cannot keep up */
#define LOG_SHORT PAGES(1 << 20)    /* what the loop can afford to copy or to read */
#define MAX_PASSES 8 /* of catching up, in case the loop writes faster than the disk */

/* Old rows are read ahead for the loop to delete: this many times what the last log held. */
#define READ_AHEAD_RATIO 4

/* A load that keeps the disk busy rewrites such a file in a second, so it stays in the cache. */
#define SMALL_FILE (64 << 20)

enum phase {
    LOG_GROWING,
    LOG_CATCHING_UP,
    LOG_TO_RESTART, /* in place, with the next batch */
};

struct sqlite_store {
    struct store base;
    struct worker *worker;
    enum sync sync;

    /* Both are the worker's while it has a batch, and `place` is while it catches up. */
    struct sqlite_file file;
    struct place place;
    pthread_mutex_t backup; /* held to make a backup, and to change which files are open */

    enum phase phase;
    atomic_int log_pages;
    int stuck_pages; /* in a log that could not be started afresh; they count towards no limit */
    int64_t snapshot_row;
    int64_t deletable; /* the rows before it should be in the cache, so the loop may delete them */

    /* What catching up leaves for the loop. */
    sqlite3 *reader; /* its open transaction keeps SQLite from restarting the log on the loop */
    struct spare_log spare;
    bool spare_ready;
    int last_log_pages;
    int64_t read_from, read_to; /* the rows to read ahead, and then the end of those that were */

    const struct batch *batch; /* NULL between commits */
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

static bool configure(struct sqlite_store *store, struct error *error)
{
    char *settings =
        xasprintf("PRAGMA synchronous = %s; PRAGMA journal_size_limit = %d",
                  store->sync == SYNC_POWER ? "FULL" : "NORMAL", LOG_LIMIT * STATE_PAGE_SIZE);
    bool set = sql_run(store->file.db, settings, error);

    free(settings);
    sqlite3_wal_hook(store->file.db, on_commit, store); /* in place of automatic checkpoints */
    return set;
}

static void lose_files(struct sqlite_store *store)
{
    log_warning("the state file %s or its log was removed or replaced",
                shown(store->place.path).text);
    store->base.contents = STORE_LOST;
}

static void check_place(struct sqlite_store *store)
{
    if (store->base.contents != STORE_LOST && !place_is_intact(&store->place))
        lose_files(store);
}

/* A connection opens the log when it first reads, and by then the names may have changed. */
static bool connect_again(struct sqlite_store *store, sqlite3 **db, struct error *error)
{
    return (place_has_files(&store->place) || fail(error, "the state file is gone")) &&
           sqlite_file_connect(store->file.path, db, error) &&
           sql_run(*db, "PRAGMA user_version", error) &&
           (place_has_files(&store->place) || fail(error, "the state file is gone"));
}

/* Puts the log on the disk up to frame *seen, and the state file up to frame *copied. */
static bool checkpoint_beside_commits(struct sqlite_store *store, sqlite3 *db, int *seen,
                                      int *copied)
{
    sqlite3_file *file;

    if (!sqlite3_get_autocommit(store->reader))
        sqlite3_exec(store->reader, "COMMIT", NULL, NULL, NULL);
    if (!sql_run(store->reader, "BEGIN; PRAGMA user_version", &(struct error){0}) ||
        !place_is_intact(&store->place))
        return false;
    int status = sqlite3_wal_checkpoint_v2(db, "main", SQLITE_CHECKPOINT_PASSIVE, seen, copied);
    held_file_note(&store->place.state);
    /* SQLite syncs the state file only if no commit has come meanwhile. */
    sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    return status == SQLITE_OK && *copied > 0 &&
           file->pMethods->xSync(file, SQLITE_SYNC_NORMAL | SQLITE_SYNC_DATAONLY) == SQLITE_OK;
}

/*
 * No pass may start on a log that is wholly copied to the file: a commit could then restart the log
 * under it, and in SQLite before 3.51.3 that race can corrupt the file.
 */
static void catch_up(void *context)
{
    struct sqlite_store *store = context;
    struct error ignored; /* the restart in place that follows a failure will tell its cause */
    sqlite3 *db = NULL;
    int seen = 0, copied = 0, passes = 0;
    bool sound =
        connect_again(store, &db, &ignored) && connect_again(store, &store->reader, &ignored);
    int64_t bytes = (int64_t)READ_AHEAD_RATIO * STATE_PAGE_SIZE * store->last_log_pages;

    if (sound)
        store->read_to = sqlite_file_read_ahead(db, store->read_from, store->read_to, bytes);
    do
        sound = sound && checkpoint_beside_commits(store, db, &seen, &copied);
    while (sound && store->log_pages - copied > LOG_SHORT && ++passes < MAX_PASSES);
    sqlite3_close(db);
    sound = sound && spare_log_begin(&store->spare, store->place.log_path, store->place.log.fd,
                                     copied, seen);
    for (passes = 0; sound && store->spare.next <= store->log_pages && passes < MAX_PASSES;
         passes++)
        sound = spare_log_extend(&store->spare, store->log_pages);
    store->spare_ready = sound;
}

static void close_reader(struct sqlite_store *store)
{
    sqlite3_close(store->reader);
    store->reader = NULL;
}

/* The new connection is opened before the old one is closed, so the file is never unlocked. */
static bool exchange_logs(struct sqlite_store *store)
{
    struct error error;
    sqlite3 *db = NULL;

    if (!spare_log_extend(&store->spare, store->log_pages) ||
        !sqlite_file_connect(store->file.path, &db, &error) || !place_is_intact(&store->place) ||
        !spare_log_exchange(&store->spare, store->place.log_path)) {
        sqlite3_close(db);
        return false;
    }
    store->log_pages = store->spare.frames;
    store->stuck_pages = 0;
    held_file_take(&store->place.log, store->spare.fd);
    store->spare.fd = -1;
    if (!sqlite_file_reconnect(&store->file, db, &error) || !configure(store, &error)) {
        log_warning("cannot open the state file again: %s", error.text);
        store->base.contents = STORE_LOST;
    }
    return true;
}

static void start_batch(struct sqlite_store *store);

static void on_caught_up(void *context)
{
    struct sqlite_store *store = context;

    close_reader(store);
    store->deletable = store->place.state.size < SMALL_FILE ? INT64_MAX : store->read_to;
    store->last_log_pages = store->log_pages;
    store->phase = LOG_TO_RESTART;
    if (store->spare_ready && pthread_mutex_trylock(&store->backup) == 0) {
        if (exchange_logs(store))
            store->phase = LOG_GROWING;
        pthread_mutex_unlock(&store->backup);
    } else if (store->spare_ready && store->spare.frames > 1) {
        /* A backup has begun. The log is not wholly copied, so SQLite will not restart it. */
        store->phase = LOG_GROWING;
    }
    spare_log_close(&store->spare);
    store->base.behind = false;
    check_place(store);
    if (store->batch)
        start_batch(store);
}

static void write_batch(struct sqlite_store *store)
{
    struct sqlite_file *file = &store->file;
    const struct batch *batch = store->batch;

    if (batch->opens_snapshot)
        store->snapshot_row = file->next;
    int64_t base = batch->closes_snapshot ? store->snapshot_row : file->base;
    store->stored = sqlite_file_append(file, &batch->records, base, &store->failure);
    /* If only its fsync failed, the batch is in the log for a restart to find: write over it. */
    if (!store->stored)
        sqlite_file_append(file, &(struct wire_writer){0}, file->base, &(struct error){0});
}

static void write_to_disk(void *context)
{
    struct sqlite_store *store = context;

    /* A failure leaves the log in force. */
    if (store->restarts_log)
        sqlite3_wal_checkpoint_v2(store->file.db, "main", SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
    if (store->restarts_log && !store->stored)
        spare_log_remove(store->place.log_path); /* the disk may be full */
    write_batch(store);
    if (store->restarts_log)
        place_note(&store->place);
}

/* The batch may end a snapshot that began in the old file, and that must delete nothing. */
static void write_to_new_file(void *context)
{
    struct sqlite_store *store = context;

    pthread_mutex_lock(&store->backup);
    store->stored = place_reopen(&store->place, &store->file, &store->failure) &&
                    configure(store, &store->failure);
    pthread_mutex_unlock(&store->backup);
    store->snapshot_row = store->file.base;
    store->deletable = INT64_MAX;
    if (store->stored)
        write_to_disk(store);
}

static void note_contents(struct sqlite_store *store, const struct batch *batch)
{
    if (store->base.contents == STORE_LOST) {
        store->base.contents = STORE_EMPTIED;
        return;
    }
    if (store->base.contents == STORE_EMPTIED && batch->opens_snapshot)
        store->base.contents = STORE_REFILLING;
    if (store->base.contents == STORE_REFILLING && batch->closes_snapshot) {
        store->base.contents = STORE_WHOLE;
        log_info("the state file %s is written afresh", shown(store->place.path).text);
    }
}

static void on_written(void *context)
{
    struct sqlite_store *store = context;

    if (store->restarts_log) {
        store->phase = LOG_GROWING;
        store->stuck_pages = store->log_pages;
    }
    if (store->stored)
        note_contents(store, store->batch);
    else if (store->phase == LOG_GROWING)
        store->phase = LOG_TO_RESTART; /* which may be what makes room on a full disk */
    store->batch = NULL;
    store->done(store->context, store->stored ? NULL : store->failure.text, WIRE_CAUSE_STORE);
}

/* A backup reads the log, so it cannot be shortened meanwhile. */
static void start_catching_up(struct sqlite_store *store)
{
    if (pthread_mutex_trylock(&store->backup) != 0)
        return;
    pthread_mutex_unlock(&store->backup);
    store->phase = LOG_CATCHING_UP;
    store->read_from = store->file.first;
    store->read_to = store->deletable == INT64_MAX ? store->file.first : store->file.base;
    store->base.behind = store->base.contents == STORE_WHOLE;
    worker_submit(store->worker, catch_up, on_caught_up, store);
}

static void start_batch(struct sqlite_store *store)
{
    int pages = store->log_pages - store->stuck_pages;
    bool durable = store->sync == SYNC_POWER;
    bool catching_up = store->phase == LOG_CATCHING_UP;

    if (catching_up && (pages >= LOG_LIMIT || store->base.contents == STORE_LOST))
        return; /* until on_caught_up() */
    store->restarts_log =
        store->phase == LOG_TO_RESTART || pages >= (durable ? LOG_SHORT : LOG_LIMIT);
    /* A page that has left the cache would be read behind all that a checkpoint is writing. */
    store->file.deletable = durable || store->restarts_log ? INT64_MAX : store->deletable;
    if (store->restarts_log)
        check_place(store); /* or the checkpoint might write into another's file */
    if (store->base.contents == STORE_LOST) {
        store->restarts_log = true;
        worker_submit(store->worker, write_to_new_file, on_written, store);
    } else if (durable || store->restarts_log) {
        worker_submit(store->worker, write_to_disk, on_written, store);
    } else {
        if (!catching_up && pages >= LOG_CATCH_UP)
            start_catching_up(store);
        write_batch(store);
        on_written(store);
    }
}

static void append(struct store *base, const struct batch *batch, store_done *done, void *context)
{
    struct sqlite_store *store = (struct sqlite_store *)base;

    store->batch = batch;
    store->done = done;
    store->context = context;
    start_batch(store);
}

/* While the worker catches up it has the notes of the files, so only their names are looked at. */
static void check(struct store *base)
{
    struct sqlite_store *store = (struct sqlite_store *)base;

    if (store->phase != LOG_CATCHING_UP)
        check_place(store);
    else if (base->contents != STORE_LOST && !place_has_files(&store->place))
        lose_files(store);
}

static void close_store(struct store *base)
{
    struct sqlite_store *store = (struct sqlite_store *)base;

    worker_stop(store->worker);
    close_reader(store);
    spare_log_close(&store->spare);
    place_clear(&store->place, &store->file);
    pthread_mutex_destroy(&store->backup);
    free(store);
}

static bool copy_into(struct sqlite_store *store, const char *copy, struct error *error)
{
    char *sql = sqlite3_mprintf("PRAGMA synchronous = OFF; VACUUM INTO %Q", copy);
    sqlite3 *db = NULL;

    if (!sql)
        out_of_memory();
    bool copied = connect_again(store, &db, error) && sql_run(db, sql, error);
    sqlite3_close(db);
    sqlite3_free(sql);
    return copied;
}

static int open_copy(struct sqlite_store *store, struct error *error)
{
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

static int make_copy(const struct store *base, struct error *error)
{
    struct sqlite_store *store = (struct sqlite_store *)base;
    int fd = -1;

    pthread_mutex_lock(&store->backup);
    if (base->contents == STORE_WHOLE)
        fd = open_copy(store, error);
    else
        error_set(error, "the state file was removed or replaced, and is not yet written afresh");
    pthread_mutex_unlock(&store->backup);
    return fd;
}

struct store *sqlite_store_open(struct event_base *base, const char *path, enum sync sync,
                                batch_reader *read, void *context, struct error *error)
{
    struct sqlite_store *store = xcalloc(1, sizeof *store);

    store->base =
        (struct store){.append = append, .check = check, .copy = make_copy, .close = close_store};
    store->sync = sync;
    store->phase = LOG_TO_RESTART; /* the first commit to a log waits for the disk */
    store->last_log_pages = LOG_CATCH_UP;
    store->deletable = INT64_MAX;
    place_init(&store->place, path);
    pthread_mutex_init(&store->backup, NULL);
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0); /* a lock around every allocation */
    if (sqlite_file_open(&store->file, path, read, context, error) && configure(store, error) &&
        place_hold(&store->place, &store->file, error) &&
        (store->worker = worker_start(base, error)))
        return &store->base;
    error_set(error, "cannot use the state file %s: %s", shown(path).text, error->text);
    close_store(&store->base);
    return NULL;
}
