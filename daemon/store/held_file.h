/*
 * A file that is kept open, to tell later whether somebody has removed it, put another in its
 * place, or written over it. While it is open, no other file can get its inode's number.
 */
#ifndef DAEMON_STORE_HELD_FILE_H
#define DAEMON_STORE_HELD_FILE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct held_file {
    int fd; /* −1 if there is none */

    /* As its owner last left it. The head spans the counters of an SQLite file and a log's salt. */
    off_t size;
    uint8_t head[32];
};

/* Whether `path` leads to the open file `fd`. */
bool is_file_at(int fd, const char *path);

/*
 * Each closes the file that was held, unless it fails. That drops every lock that this process has
 * on the file.
 */
void held_file_take(struct held_file *file, int fd);
bool held_file_open(struct held_file *file, const char *path, int flags);
void held_file_close(struct held_file *file);

/* Call it whenever the owner has changed the file's head or shortened it. */
void held_file_note(struct held_file *file);

/* False if it has another head than was noted, or is shorter. */
bool held_file_is_unchanged(const struct held_file *file);

#endif
