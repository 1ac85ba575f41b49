#include "daemon/store/sqlite_vfs.h"

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define FRAME_HEADER_SIZE 24
#define GATHER_BYTES 65536 /* SQLite cannot write 128 KiB at once */

/* It lies behind SQLite's own data of an open log. */
struct gathering {
    const sqlite3_io_methods *plain;
    sqlite3_io_methods methods;
    int64_t end;      /* of the last write */
    bool ends_commit; /* the last write was the header of a commit's last frame */
    int length;
    uint8_t *bytes; /* not yet written, and due just before `end` */
};

static sqlite3_vfs *plain_vfs;

static struct gathering *gathering_of(sqlite3_file *file)
{
    return (struct gathering *)((char *)file + plain_vfs->szOsFile);
}

static int flush(sqlite3_file *file)
{
    struct gathering *log = gathering_of(file);
    int length = log->length;

    log->length = 0;
    return length ? log->plain->xWrite(file, log->bytes, length, log->end - length) : SQLITE_OK;
}

/*
 * A commit ends with the page of its last frame, or with headers that are written again out of
 * order. So only a write that follows on from the last may wait, and not that page.
 */
static int write_log(sqlite3_file *file, const void *bytes, int length, sqlite3_int64 offset)
{
    struct gathering *log = gathering_of(file);
    bool gathers = offset == log->end && length <= GATHER_BYTES && log->bytes;
    bool is_last = log->ends_commit;
    int status = gathers && log->length + length <= GATHER_BYTES ? SQLITE_OK : flush(file);

    log->end = offset + length;
    log->ends_commit =
        length == FRAME_HEADER_SIZE && memcmp((const uint8_t *)bytes + 4, "\0\0\0", 4) != 0;
    if (status != SQLITE_OK)
        return status;
    if (!gathers)
        return log->plain->xWrite(file, bytes, length, offset);
    memcpy(log->bytes + log->length, bytes, (size_t)length);
    log->length += length;
    return is_last ? flush(file) : SQLITE_OK;
}

static int read_log(sqlite3_file *file, void *bytes, int length, sqlite3_int64 offset)
{
    int status = flush(file);

    return status ? status : gathering_of(file)->plain->xRead(file, bytes, length, offset);
}

static int sync_log(sqlite3_file *file, int flags)
{
    int status = flush(file);

    return status ? status : gathering_of(file)->plain->xSync(file, flags);
}

/* What is still gathered belongs to no commit. */
static int close_log(sqlite3_file *file)
{
    sqlite3_free(gathering_of(file)->bytes);
    return gathering_of(file)->plain->xClose(file);
}

static int open_file(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *got)
{
    struct gathering *log = gathering_of(file);
    int status = plain_vfs->xOpen(plain_vfs, name, file, flags, got);

    (void)vfs;
    if (status != SQLITE_OK || !(flags & SQLITE_OPEN_WAL))
        return status;
    /* Without this property SQLite may pad a commit, which then ends in yet another way. */
    if (!(file->pMethods->xDeviceCharacteristics(file) & SQLITE_IOCAP_POWERSAFE_OVERWRITE))
        return status;
    *log = (struct gathering){file->pMethods, *file->pMethods, .end = -1,
                              .bytes = sqlite3_malloc(GATHER_BYTES)};
    log->methods.xWrite = write_log;
    log->methods.xRead = read_log;
    log->methods.xSync = sync_log;
    log->methods.xClose = close_log;
    file->pMethods = &log->methods;
    return SQLITE_OK;
}

/* unix-excl locks other processes out once, where the default takes locks for every commit. */
const char *gathering_vfs(void)
{
    static sqlite3_vfs vfs;

    if (!plain_vfs && (plain_vfs = sqlite3_vfs_find("unix-excl"))) {
        vfs = *plain_vfs;
        vfs.zName = "cacd";
        vfs.szOsFile += (int)sizeof(struct gathering);
        vfs.xOpen = open_file;
        sqlite3_vfs_register(&vfs, 0);
    }
    return "cacd";
}
