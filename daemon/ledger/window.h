/*
 * The latest frames measured for one class on one link, in a ring. A frame is a fixed stretch of
 * time, and its sender numbers it, so frames may come late, twice or not at all.
 */
#ifndef DAEMON_LEDGER_WINDOW_H
#define DAEMON_LEDGER_WINDOW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zeros is a window of no size. */
struct window {
    size_t size;
    size_t known;    /* frames that are not gaps */
    uint64_t newest; /* its number */
    size_t head;     /* and its place in the arrays */
    double *bits;
    uint32_t *connections; /* 0 for a gap */
    uint16_t *block_known; /* `known` for each block of frames, so that a jump can skip the empty */
};

#define WINDOW_FRAME_BYTES (sizeof(double) + sizeof(uint32_t))

/* Keeps the newest frames that fit. */
void window_resize(struct window *window, size_t size);
void window_clear(struct window *window);

/* False if the frame is a repeat, or too late. `connections` is at least 1. */
bool window_put(struct window *window, uint64_t number, double bits, uint32_t connections);

/* Copies the frames from the oldest known on, with NAN in the gaps, and returns how many. */
size_t window_copy(const struct window *window, double *bits, uint32_t *connections);

#endif
