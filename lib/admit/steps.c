#include "lib/admit/steps.h"

/*
 * A step is a whole number with no more significant bits than this. So steps are a power of two
 * apart, which makes a weight exact, and up to 16 copies each have a step of their own.
 */
#define STEP_BITS 4

struct between {
    uint64_t lower, upper;
    uint64_t weight; /* of the upper, rounded up */
};

static struct between between(uint64_t value)
{
    int excess = value >> STEP_BITS ? 64 - __builtin_clzll(value) - STEP_BITS : 0;
    uint64_t gap = UINT64_C(1) << excess, lower = value & ~(gap - 1);

    return (struct between){
        lower, lower + gap,
        (uint64_t)((((weight_t)(value - lower) << WEIGHT_BITS) + gap - 1) >> excess)};
}

size_t size_corners(struct size size, struct corner *corners)
{
    struct between rate = between(size.rate), copies = between(size.copies);
    uint64_t both =
        (uint64_t)(((weight_t)rate.weight * copies.weight + WEIGHT_ONE - 1) >> WEIGHT_BITS);
    const struct corner all[MOST_CORNERS] = {
        {{rate.lower, copies.lower}, WEIGHT_ONE + both - rate.weight - copies.weight},
        {{rate.lower, copies.upper}, copies.weight - both},
        {{rate.upper, copies.lower}, rate.weight - both},
        {{rate.upper, copies.upper}, both},
    };
    size_t n = 0;

    for (size_t i = 0; i < MOST_CORNERS; i++) {
        if (all[i].weight > 0)
            corners[n++] = all[i];
    }
    return n;
}
