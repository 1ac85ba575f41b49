/*
 * Shortening SQLite's write-ahead log while commits go on. SQLite itself starts the log afresh only
 * when all of it is in the state file, and a commit must then wait for three fsyncs. Here the part
 * that is not yet in the state file is copied to a spare file, and the two logs exchange names.
 *
 * The death of the process loses nothing, since the exchange is atomic and either log has every
 * commit that the state file lacks. A power cut may leave either log under the name, and may cut
 * off its end. Both are sound, since each is on the disk as far as the last checkpoint has read.
 * The exchange is on the disk before the next checkpoint writes anything, because SQLite syncs the
 * folder with the first sync of a log that it has just opened.
 *
 * The layout is that of section 4 of https://www.sqlite.org/fileformat2.html. A frame holds one
 * page, and frames count from 1. Each function that fails leaves the log in force as it was.
 */
#ifndef DAEMON_STORE_SQLITE_LOG_H
#define DAEMON_STORE_SQLITE_LOG_H

#include <stdbool.h>
#include <stdint.h>

struct spare_log {
    char *path; /* NULL outside spare_log_begin() and spare_log_close() */
    int fd;
    int source; /* the log in force, which is borrowed */
    int next;   /* the source's first frame that is not copied */
    int frames;
    uint32_t page_size;
    uint8_t salt[8]; /* tells its frames from those that the file held before */
    uint32_t sum[2]; /* the checksum, which runs on from frame to frame */
};

/*
 * Waits for the disk. `first` is the last frame that is in the state file, and `last` the last that
 * the checkpoint has seen. Both end a commit.
 */
bool spare_log_begin(struct spare_log *spare, const char *log_path, int source, int first,
                     int last);

/* Copies the frames up to `last`, without waiting for the disk. */
bool spare_log_extend(struct spare_log *spare, int last);

/* Makes it the log, and the log the next spare. SQLite must then open the state file again. */
bool spare_log_exchange(struct spare_log *spare, const char *log_path);

void spare_log_close(struct spare_log *spare);

/* Removes the spare of that log, if there is one. It holds nothing that is needed. */
void spare_log_remove(const char *log_path);

#endif
