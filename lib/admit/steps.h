/*
 * Connections of other sizes than their class's: at another rate, or several copies of one stream,
 * which burst together. A charge cannot be multiplied, since twice the rate costs more than two
 * connections. Nor can each size have its own tariff.
 *
 * So sizes are priced on a ladder of steps, eight to each doubling of the rate and of the copies. Λ
 * is convex in the size. A connection that lies the fraction w of the way from one step to the next
 * so costs at most 1 − w of a connection at the lower step and w of one at the upper. The mean
 * stays exact, and a mix still holds only counts, in fixed point.
 */
#ifndef LIB_ADMIT_STEPS_H
#define LIB_ADMIT_STEPS_H

#include <stddef.h>
#include <stdint.h>

struct size {
    uint64_t rate;   /* the mean of one copy in bit/s, before any overhead; 0 for the class's own */
    uint64_t copies; /* at least 1 */
};

#define OWN_SIZE ((struct size){0, 1})

/* Connections, in units of 2^−WEIGHT_BITS. */
#define WEIGHT_BITS 32
#define WEIGHT_ONE (UINT64_C(1) << WEIGHT_BITS)
__extension__ typedef unsigned __int128 weight_t;

static inline double weight_connections(weight_t weight)
{
    return (double)(int64_t)(weight >> WEIGHT_BITS) + (double)(uint32_t)weight / WEIGHT_ONE;
}

/* The tables count a step's connections in 64ths, rounded up, so that they still fit 31 bits. */
#define STEP_UNIT_BITS 6

/* A size lies between two steps of the rate and two of the copies. */
#define MOST_CORNERS 4

struct corner {
    struct size step;
    uint64_t weight; /* above 0; a size's add up to WEIGHT_ONE */
};

/* Returns how many it has filled in. */
size_t size_corners(struct size size, struct corner *corners);

static inline int size_compare(struct size a, struct size b)
{
    if (a.rate != b.rate)
        return a.rate < b.rate ? -1 : 1;
    return (a.copies > b.copies) - (a.copies < b.copies);
}

#endif
