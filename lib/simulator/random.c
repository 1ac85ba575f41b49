#include "lib/simulator/random.h"

/* So few trials are quicker to draw one by one than by two gamma variates. */
#define FEW_TRIALS 16
#define ZIGGURAT_TAIL 7.69711747013104972 /* where it must start for 256 layers to reach 1 */

/* Steele, Lea and Flood's SplitMix64. */
static uint64_t split_mix(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15;

    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

struct ziggurat ziggurat_new(void)
{
    struct ziggurat ziggurat = {.width = {ZIGGURAT_TAIL + 1, ZIGGURAT_TAIL}};
    double area = (ZIGGURAT_TAIL + 1) * exp(-ZIGGURAT_TAIL);

    for (int i = 1; i < ZIGGURAT_LAYERS; i++) {
        ziggurat.base[i + 1] = fmin(exp(-ziggurat.width[i]) + area / ziggurat.width[i], 1);
        ziggurat.width[i + 1] = -log(ziggurat.base[i + 1]);
    }
    ziggurat.base[1] = exp(-ZIGGURAT_TAIL);
    return ziggurat;
}

struct random random_new(uint64_t seed, uint64_t stream, const struct ziggurat *ziggurat)
{
    struct random random = {.ziggurat = ziggurat};
    uint64_t state = split_mix(&seed) ^ stream;

    state = split_mix(&state);
    for (int i = 0; i < 4; i++)
        random.s[i] = split_mix(&state);
    return random;
}

static double random_normal(struct random *random)
{
    double radius = sqrt(2 * random_exponential(random));

    return radius * cos(2 * M_PI * random_uniform(random));
}

/* Marsaglia and Tsang's method, for a shape of at least 1. */
static double random_gamma(struct random *random, double shape)
{
    double d = shape - 1.0 / 3;

    for (;;) {
        double x = random_normal(random);
        double y = x / sqrt(9 * d);
        if (y <= -1)
            continue;
        double growth = y * (3 + y * (3 + y)); /* (1 + y)³ − 1 */
        if (-random_exponential(random) < x * x / 2 + d * (3 * log1p(y) - growth))
            return d * (1 + growth);
    }
}

/* The median of n uniform numbers has a beta distribution, and settles half of the trials. */
double random_binomial(struct random *random, double trials, double probability)
{
    double successes = 0;

    while (trials > FEW_TRIALS) {
        double rank = floor(trials / 2) + 1;
        double below = random_gamma(random, rank);
        double median = below / (below + random_gamma(random, trials - rank + 1));
        if (median < probability) {
            successes += rank;
            trials -= rank;
            probability = (probability - median) / (1 - median);
        } else {
            trials = rank - 1;
            probability /= median;
        }
    }
    for (int i = 0; i < (int)trials; i++)
        successes += random_uniform(random) < probability;
    return successes;
}
