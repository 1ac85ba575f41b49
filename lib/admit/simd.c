#include "lib/admit/simd.h"

#include <stdlib.h>

static int64_t cost(uint32_t charge, uint32_t count)
{
    return (int64_t)((uint64_t)charge * count);
}

static void take(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n)
{
    for (size_t i = 0; i < n; i++)
        slack[i] -= cost(charge[i], count);
}

static void give(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n)
{
    for (size_t i = 0; i < n; i++)
        slack[i] += cost(charge[i], count);
}

static size_t worst(const int64_t *slack, const uint32_t *charge, uint32_t count, size_t n)
{
    int64_t least = 0;
    size_t at = n;

    for (size_t i = 0; i < n; i++) {
        int64_t left = slack[i] - cost(charge[i], count);
        if (left < least) {
            least = left;
            at = i;
        }
    }
    return at;
}

static size_t best(const int64_t *slack, size_t n)
{
    int64_t most = -1;
    size_t at = n;

    for (size_t i = 0; i < n; i++) {
        if (slack[i] > most) {
            most = slack[i];
            at = i;
        }
    }
    return at;
}

const struct simd simd_portable = {"portable", take, give, worst, best};

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define LOAD(address) _mm256_loadu_si256((const void *)(address))
#define STORE(address, value) _mm256_storeu_si256((void *)(address), value)

// NOLINTBEGIN(portability-simd-intrinsics): the functions above are the portable form

AVX2 static __m256i cost4(const uint32_t *charge, uint32_t count)
{
    return _mm256_mul_epu32(_mm256_cvtepu32_epi64(_mm_loadu_si128((const void *)charge)),
                            _mm256_set1_epi64x(count));
}

AVX2 static int signs4(__m256i values)
{
    return _mm256_movemask_pd(_mm256_castsi256_pd(values));
}

AVX2 static __m256i left4(const int64_t *slack, const uint32_t *charge, uint32_t count)
{
    return _mm256_sub_epi64(LOAD(slack), cost4(charge, count));
}

AVX2 static void take_avx2(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < n; i += 4)
        STORE(slack + i, left4(slack + i, charge + i, count));
}

AVX2 static void give_avx2(int64_t *slack, const uint32_t *charge, uint32_t count, size_t n)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < n; i += 4)
        STORE(slack + i, _mm256_add_epi64(LOAD(slack + i), cost4(charge + i, count)));
}

/* Most passes find nothing below 0, and the rest find it in a few lanes. */
AVX2 static size_t worst_avx2(const int64_t *slack, const uint32_t *charge, uint32_t count,
                              size_t n)
{
    int64_t least = 0;
    size_t at = n;

    for (size_t i = 0; i < n; i += 8) {
        if (!signs4(_mm256_or_si256(left4(slack + i, charge + i, count),
                                    left4(slack + i + 4, charge + i + 4, count))))
            continue;
        for (size_t j = i; j < i + 8; j++) {
            int64_t left = slack[j] - cost(charge[j], count);
            at = left < least ? j : at;
            least = left < least ? left : least;
        }
    }
    return at;
}

AVX2 static size_t best_avx2(const int64_t *slack, size_t n)
{
    size_t at = n;

    for (size_t i = 0; i < n; i += 8) {
        if (signs4(_mm256_and_si256(LOAD(slack + i), LOAD(slack + i + 4))) == 0xf)
            continue;
        size_t here = i + best(slack + i, 8);
        at = at == n || slack[here] > slack[at] ? here : at;
    }
    return at;
}

// NOLINTEND(portability-simd-intrinsics)

static const struct simd simd_avx2 = {"AVX2", take_avx2, give_avx2, worst_avx2, best_avx2};
#endif

const struct simd *simd_for_processor(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && !getenv("CACD_PORTABLE"))
        return &simd_avx2;
#endif
    return &simd_portable;
}
