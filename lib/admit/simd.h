/*
 * The vector (SIMD) loops in which a many-sources decision spends its time, once in plain C and
 * once for AVX2. They use only integers, so both give the same answers. Every `n` is a multiple of
 * 8, which is two AVX2 registers of 64-bit lanes.
 */
#ifndef LIB_ADMIT_SIMD_H
#define LIB_ADMIT_SIMD_H

#include <stddef.h>
#include <stdint.h>

struct simd {
    const char *name;

    /* slack[i] −= count × charge[i], or += */
    void (*take)(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n);
    void (*give)(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n);

    /* Where `take` would leave the least slack, if that is below 0; the first of equals. Else n. */
    size_t (*worst)(const int64_t *slack, const uint32_t *charge, uint32_t count, size_t n);

    /* Where the slack is greatest, if that is at least 0; the first of equals. Else n. */
    size_t (*best)(const int64_t *slack, size_t n);
};

extern const struct simd simd_portable;

/* The quickest that this processor has, unless CACD_PORTABLE is set in the environment. */
const struct simd *simd_for_processor(void);

#endif
