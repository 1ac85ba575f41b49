#include "daemon/store/sqlite_log.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/store/held_file.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

/* The last bit tells the byte order of the words that are summed. */
#define MAGIC (0x377f0682 | (BYTE_ORDER == BIG_ENDIAN))
#define VERSION 3007000
#define USUAL_BYTES (16L << 20) /* more than a log holds, unless the disk has stalled */
#define CHUNK_FRAMES 16         /* copied at a time, so that they stay in the processor's cache */

/* The numbers in both are big-endian. */
struct log_header {
    uint32_t magic, version, page_size, generation;
    uint8_t salt[8];
    uint32_t sum[2];
};

struct frame_header {
    uint32_t page, commit;
    uint8_t salt[8];
    uint32_t sum[2];
};

static char *spare_path(const char *log_path)
{
    const char *name = strrchr(log_path, '/') + 1;

    return xasprintf("%.*s.%s-spare", (int)(name - log_path), log_path, name);
}

static void add_to_sum(uint32_t sum[2], const void *bytes, size_t length)
{
    uint32_t first = sum[0], second = sum[1], words[2];

    for (size_t at = 0; at < length; at += sizeof words) {
        memcpy(words, (const uint8_t *)bytes + at, sizeof words);
        first += words[0] + second;
        second += words[1] + first;
    }
    sum[0] = first;
    sum[1] = second;
}

static off_t frame_offset(const struct spare_log *spare, int frame)
{
    return (off_t)(sizeof(struct log_header) +
                   (size_t)(frame - 1) * (sizeof(struct frame_header) + spare->page_size));
}

static void adopt_frame(struct spare_log *spare, struct frame_header *frame)
{
    add_to_sum(spare->sum, frame, offsetof(struct frame_header, salt));
    add_to_sum(spare->sum, frame + 1, spare->page_size);
    memcpy(frame->salt, spare->salt, sizeof frame->salt);
    frame->sum[0] = htobe32(spare->sum[0]);
    frame->sum[1] = htobe32(spare->sum[1]);
}

bool spare_log_extend(struct spare_log *spare, int last)
{
    size_t size = sizeof(struct frame_header) + spare->page_size;
    uint8_t *chunk = xmalloc(CHUNK_FRAMES * size);

    while (spare->next <= last) {
        int n = last - spare->next < CHUNK_FRAMES ? last - spare->next + 1 : CHUNK_FRAMES;
        size_t length = (size_t)n * size;
        if (pread(spare->source, chunk, length, frame_offset(spare, spare->next)) !=
            (ssize_t)length)
            break;
        for (size_t at = 0; at < length; at += size)
            adopt_frame(spare, (struct frame_header *)(chunk + at));
        if (pwrite(spare->fd, chunk, length, frame_offset(spare, spare->frames + 1)) !=
            (ssize_t)length)
            break;
        spare->next += n;
        spare->frames += n;
    }
    free(chunk);
    return spare->next > last;
}

static bool write_header(struct spare_log *spare)
{
    struct log_header header;

    if (pread(spare->source, &header, sizeof header, 0) != sizeof header ||
        be32toh(header.version) != VERSION)
        return false;
    spare->page_size = be32toh(header.page_size);
    randombytes_buf(spare->salt, sizeof spare->salt);
    header.magic = htobe32(MAGIC);
    header.generation = htobe32(be32toh(header.generation) + 1);
    memcpy(header.salt, spare->salt, sizeof header.salt);
    add_to_sum(spare->sum, &header, offsetof(struct log_header, sum));
    header.sum[0] = htobe32(spare->sum[0]);
    header.sum[1] = htobe32(spare->sum[1]);
    return pwrite(spare->fd, &header, sizeof header, 0) == sizeof header;
}

static bool sync_folder_of(const char *path)
{
    char *folder = xasprintf("%.*s", (int)(strrchr(path, '/') + 1 - path), path);
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool synced = fd >= 0 && fsync(fd) == 0;

    if (fd >= 0)
        close(fd);
    free(folder);
    return synced;
}

/* Writing a part of a page that has left the cache would have to read it first. */
static bool make_ready(int fd)
{
    posix_fadvise(fd, 0, USUAL_BYTES, POSIX_FADV_WILLNEED);
    return lseek(fd, 0, SEEK_END) <= 2 * USUAL_BYTES || ftruncate(fd, USUAL_BYTES) == 0;
}

/*
 * Frame `first` is copied although the state file has it, because SQLite waits for the disk when it
 * writes the first frame of a log. The folder is synced first, because until the last exchange is
 * on the disk, a power cut could make the spare the log again.
 */
bool spare_log_begin(struct spare_log *spare, const char *log_path, int source, int first, int last)
{
    *spare = (struct spare_log){.path = spare_path(log_path), .source = source, .next = first};
    spare->fd = open(spare->path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    return spare->fd >= 0 && sync_folder_of(log_path) && make_ready(spare->fd) &&
           write_header(spare) && spare_log_extend(spare, last) && fdatasync(spare->fd) == 0;
}

/* Using the old file again spares the file system from finding blocks while a commit waits. */
bool spare_log_exchange(struct spare_log *spare, const char *log_path)
{
    if (!is_file_at(spare->fd, spare->path))
        return false;
    return renameat2(AT_FDCWD, spare->path, AT_FDCWD, log_path, RENAME_EXCHANGE) == 0 ||
           ((errno == EINVAL || errno == ENOSYS) && rename(spare->path, log_path) == 0);
}

void spare_log_close(struct spare_log *spare)
{
    if (spare->path && spare->fd >= 0)
        close(spare->fd);
    free(spare->path);
    *spare = (struct spare_log){0};
}

void spare_log_remove(const char *log_path)
{
    char *path = spare_path(log_path);

    unlink(path);
    free(path);
}
