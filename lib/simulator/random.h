/* Random numbers for simulation, from Blackman and Vigna's xoshiro256++. Not for secrets. */
#ifndef LIB_SIMULATOR_RANDOM_H
#define LIB_SIMULATOR_RANDOM_H

#include <math.h>
#include <stdint.h>

#define ZIGGURAT_LAYERS 256

/* Marsaglia and Tsang's cover of exp(−x) by layers of equal area, the lowest with the tail. */
struct ziggurat {
    double width[ZIGGURAT_LAYERS + 1];
    double base[ZIGGURAT_LAYERS + 1];
};

struct random {
    uint64_t s[4];
    const struct ziggurat *ziggurat;
};

struct ziggurat ziggurat_new(void);

/* Each pair of numbers gives an independent sequence. The ziggurat must outlive it. */
struct random random_new(uint64_t seed, uint64_t stream, const struct ziggurat *ziggurat);

static inline uint64_t random_bits(struct random *random)
{
    uint64_t *s = random->s;
    uint64_t sum = s[0] + s[3];
    uint64_t bits = (sum << 23 | sum >> 41) + s[0];
    uint64_t shifted = s[1] << 17;

    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = s[3] << 45 | s[3] >> 19;
    return bits;
}

/* Made of the top 52 bits, and never 0 or 1. */
static inline double fraction_of(uint64_t bits)
{
    return (double)(int64_t)(bits >> 11 | 1) * 0x1p-53;
}

static inline double random_uniform(struct random *random)
{
    return fraction_of(random_bits(random));
}

/* With mean 1, and never 0. */
__attribute__((always_inline)) static inline double random_exponential(struct random *random)
{
    const double *width = random->ziggurat->width, *base = random->ziggurat->base;

    for (;;) {
        uint64_t bits = random_bits(random), i = bits % ZIGGURAT_LAYERS;
        double x = fraction_of(bits) * width[i];
        if (__builtin_expect(x < width[i + 1], 1))
            return x;
        double u = random_uniform(random);
        if (i == 0)
            return width[1] - log(u);
        if (base[i] + u * (base[i + 1] - base[i]) < exp(-x))
            return x;
    }
}

/* Exact for any whole number of trials up to 2^53, in time that grows with its logarithm. */
double random_binomial(struct random *random, double trials, double probability);

#endif
