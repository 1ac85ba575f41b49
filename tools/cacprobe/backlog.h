/* The frames that the daemon has not yet confirmed, between one thread that adds and one that
 * sends. */
#ifndef TOOLS_CACPROBE_BACKLOG_H
#define TOOLS_CACPROBE_BACKLOG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BACKLOG_FRAMES ((size_t)1 << 18)
#define BATCH_FRAMES 4096

/* Frames that follow each other. */
struct batch {
    uint64_t first;
    size_t n;
    bool more; /* a gap or the size of a batch kept some back */
    uint64_t bytes[BATCH_FRAMES];
};

struct totals {
    uint64_t sent;
    uint64_t dropped; /* as too old, or for want of room */
    uint64_t waiting;
};

struct backlog;

/* Frames that have waited longer than `keep_ns` are dropped. */
struct backlog *backlog_new(uint64_t keep_ns);
void backlog_free(struct backlog *backlog);

/*
 * Never waits. Numbers must rise. If there is no room, it either drops the oldest frame or, unless
 * `force` is set, returns false.
 */
bool backlog_add(struct backlog *backlog, uint64_t number, uint64_t bytes, bool force);

/* No more will be added. */
void backlog_close(struct backlog *backlog);

/* Waits until a whole batch is there, the backlog is closed, or `ns` have passed. */
void backlog_await(struct backlog *backlog, uint64_t ns);

/* Copies the oldest frames, if any. False once the backlog is closed and empty. */
bool backlog_peek(struct backlog *backlog, struct batch *batch);
void backlog_confirm(struct backlog *backlog, const struct batch *batch);

struct totals backlog_totals(struct backlog *backlog);

#endif
