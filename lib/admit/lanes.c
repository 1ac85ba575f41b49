#include "lib/admit/lanes.h"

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

static void lower(uint32_t *values, const uint32_t *other, size_t n)
{
    for (size_t i = 0; i < n; i++)
        values[i] = other[i] < values[i] ? other[i] : values[i];
}

static void lift(uint32_t *values, const uint32_t *other, size_t n)
{
    for (size_t i = 0; i < n; i++)
        values[i] = other[i] > values[i] ? other[i] : values[i];
}

static size_t best(int64_t *slack, const uint32_t *budget, size_t n)
{
    int64_t most = INT64_MIN;
    size_t at = 0;

    give(slack, budget, 1, 2 * n);
    for (size_t i = 0; i < n; i++) {
        int64_t both = slack[i] < slack[n + i] ? slack[i] : slack[n + i];
        if (both > most) {
            most = both;
            at = i;
        }
    }
    return at;
}

const struct lanes lanes_portable = {"portable", take, give, worst, lower, lift, best};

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

AVX2 static __m256i min4(__m256i a, __m256i b)
{
    return _mm256_blendv_epi8(a, b, _mm256_cmpgt_epi64(a, b));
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

AVX2 static void lower_avx2(uint32_t *values, const uint32_t *other, size_t n)
{
    for (size_t i = 0; i < n; i += 8)
        STORE(values + i, _mm256_min_epu32(LOAD(values + i), LOAD(other + i)));
}

AVX2 static void lift_avx2(uint32_t *values, const uint32_t *other, size_t n)
{
    for (size_t i = 0; i < n; i += 8)
        STORE(values + i, _mm256_max_epu32(LOAD(values + i), LOAD(other + i)));
}

AVX2 static size_t best_avx2(int64_t *slack, const uint32_t *budget, size_t n)
{
    __m256i most = _mm256_set1_epi64x(INT64_MIN);
    int64_t tops[4];

    give_avx2(slack, budget, 1, 2 * n);
    for (size_t i = 0; i < n; i += 4) {
        __m256i both = min4(LOAD(slack + i), LOAD(slack + n + i));
        most = _mm256_blendv_epi8(most, both, _mm256_cmpgt_epi64(both, most));
    }
    STORE(tops, most);
    for (size_t i = 1; i < 4; i++)
        tops[0] = tops[i] > tops[0] ? tops[i] : tops[0];
    for (size_t i = 0;; i += 4) {
        int found = signs4(_mm256_cmpeq_epi64(min4(LOAD(slack + i), LOAD(slack + n + i)),
                                              _mm256_set1_epi64x(tops[0])));
        if (found)
            return i + (size_t)__builtin_ctz((unsigned)found);
    }
}

// NOLINTEND(portability-simd-intrinsics)

static const struct lanes lanes_avx2 = {"AVX2",     take_avx2, give_avx2, worst_avx2,
                                        lower_avx2, lift_avx2, best_avx2};
#endif

const struct lanes *lanes_for_processor(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && !getenv("CACD_PORTABLE"))
        return &lanes_avx2;
#endif
    return &lanes_portable;
}
