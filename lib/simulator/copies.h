/* The sum of copies of one series, each started at a frame of its own and wrapped round. */
#ifndef LIB_SIMULATOR_COPIES_H
#define LIB_SIMULATOR_COPIES_H

#include <stddef.h>
#include <stdint.h>

#define COPIES_TILE 1024 /* frames summed at a time, so that the sums stay in the nearest cache */

/* n values, and then COPIES_TILE more that go on from the first. */
struct loop {
    size_t n;
    float *values;
};

/*
 * Writes the next n sums, at most COPIES_TILE, and moves each copy's place on. `sums` has room for
 * a whole tile. The order of the additions is the same on every processor.
 */
void copies_sum(const struct loop *loop, uint32_t *places, size_t copies, float *sums, size_t n);

#endif
