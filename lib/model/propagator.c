#include "lib/model/propagator.h"

#include <cblas.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* A gain further than this below the largest is raised, so that no weight overflows. */
#define MAX_SPREAD 300

/* The product of two such is still a normal double. Subnormal ones are very slow. */
#define MIN_PROBABILITY 1e-150

/* e^A is a Taylor series for a halved step, squared back. At this norm, five terms give 1e-12. */
#define SERIES_NORM (1.0 / 64)
#define SERIES_TERMS 5

static void multiply(size_t n, const double *a, const double *b, double *product)
{
    int size = (int)n;

    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, size, size, size, 1, a, size, b, size, 0,
                product, size);
}

static void normalise(size_t n, double *distribution)
{
    double total = 0;

    for (size_t j = 0; j < n; j++)
        total += distribution[j];
    for (size_t j = 0; j < n; j++) {
        double probability = distribution[j] / total;
        distribution[j] = probability > MIN_PROBABILITY ? probability : MIN_PROBABILITY;
    }
}

static void update_weights(struct propagator *propagator)
{
    size_t n = propagator->n;
    double least = INFINITY, most = 0;

    for (size_t i = 0; i < n; i++) {
        normalise(n, propagator->moves + i * n);
        least = fmin(least, propagator->gain[i]);
        most = fmax(most, propagator->gain[i]);
    }
    propagator->shift = fmax(least, most - MAX_SPREAD);
    for (size_t i = 0; i < n; i++) {
        double above = propagator->gain[i] - propagator->shift;
        propagator->weight[i] = expm1(fmin(fmax(above, 0), MAX_SPREAD));
    }
}

/* Sets `weighted` to `distribution` × e^gain over its sum, and returns the log of that sum. */
static double weigh(const struct propagator *propagator, const double *distribution,
                    double *weighted)
{
    double excess = 0;

    for (size_t j = 0; j < propagator->n; j++) {
        excess += distribution[j] * propagator->weight[j];
        weighted[j] = distribution[j] * (1 + propagator->weight[j]);
    }
    normalise(propagator->n, weighted);
    return propagator->shift + log1p(excess);
}

void propagator_double(struct propagator *propagator)
{
    size_t n = propagator->n;
    double *weighted = propagator->work[0], *moves = propagator->work[1];

    for (size_t i = 0; i < n; i++)
        propagator->gain[i] += weigh(propagator, propagator->moves + i * n, weighted + i * n);
    multiply(n, weighted, propagator->moves, moves);
    propagator->work[1] = propagator->moves;
    propagator->moves = moves;
    update_weights(propagator);
}

double propagator_step(const struct propagator *propagator, double *distribution)
{
    size_t n = propagator->n;
    double *weighted = propagator->work[0];
    double gain = weigh(propagator, distribution, weighted);

    memset(distribution, 0, n * sizeof *distribution);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            distribution[j] += weighted[i] * propagator->moves[i * n + j];
    }
    return gain;
}

static void allocate(struct propagator *propagator, size_t n)
{
    *propagator = (struct propagator){
        .n = n,
        .gain = xcalloc(n, sizeof(double)),
        .weight = xcalloc(n, sizeof(double)),
        .moves = xcalloc(n * n, sizeof(double)),
        .work = {xcalloc(n * n, sizeof(double)), xcalloc(n * n, sizeof(double))},
    };
}

static double row_sum(size_t n, const double *matrix, size_t i)
{
    double total = 0;

    for (size_t j = 0; j < n; j++)
        total += matrix[i * n + j];
    return total;
}

/*
 * e^A by Horner's rule, for A = work[0]. Its row sums less 1 are (I + A/2 + A²/6 + ...) A1, and A1
 * is the tilts, so they need no subtraction.
 */
static void sum_series(struct propagator *propagator, const double *tilts, double step)
{
    size_t n = propagator->n;
    double *sum = propagator->moves, *product = propagator->work[1];

    for (size_t i = 0; i < n; i++)
        sum[i * n + i] = 1;
    for (int term = SERIES_TERMS; term > 0; term--) {
        for (size_t i = 0; term == 1 && i < n; i++)
            propagator->gain[i] = log1p(step * cblas_ddot((int)n, sum + i * n, 1, tilts, 1));
        multiply(n, propagator->work[0], sum, product);
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < n; j++)
                sum[i * n + j] = (i == j) + product[i * n + j] / term;
        }
    }
    update_weights(propagator);
}

void propagator_init(struct propagator *propagator, size_t n, const double *transitions,
                     const double *tilts, double step)
{
    double norm = 0;
    int halvings = 0;

    for (size_t i = 0; i < n; i++)
        norm = fmax(norm, row_sum(n, transitions, i) + tilts[i]);
    while (ldexp(norm * step, -halvings) > SERIES_NORM)
        halvings++;
    step = ldexp(step, -halvings);

    allocate(propagator, n);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            propagator->work[0][i * n + j] = transitions[i * n + j] * step;
        propagator->work[0][i * n + i] = (tilts[i] - row_sum(n, transitions, i)) * step;
    }
    sum_series(propagator, tilts, step);
    while (halvings-- > 0)
        propagator_double(propagator);
}

void propagator_init_slot(struct propagator *propagator, size_t n, const double *transitions,
                          const double *gains)
{
    allocate(propagator, n);
    memcpy(propagator->gain, gains, n * sizeof *gains);
    memcpy(propagator->moves, transitions, n * n * sizeof *transitions);
    for (size_t i = 0; i < n; i++)
        propagator->moves[i * n + i] = 1 - row_sum(n, transitions, i);
    update_weights(propagator);
}

void propagator_clear(struct propagator *propagator)
{
    free(propagator->gain);
    free(propagator->weight);
    free(propagator->moves);
    free(propagator->work[0]);
    free(propagator->work[1]);
}
