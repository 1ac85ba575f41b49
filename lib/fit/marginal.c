#include "lib/fit/marginal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* Six passes cover a double, and the counters of one pass fit in the first-level cache. */
#define DIGIT_BITS 11
#define DIGITS (1 << DIGIT_BITS)

/* Doubles that are not negative sort in the same order as their bit patterns. */
static size_t digit_of(double value, unsigned shift)
{
    uint64_t bits;

    memcpy(&bits, &value, sizeof bits);
    return bits >> shift & (DIGITS - 1);
}

static void sort_by_digit(const double *from, double *to, size_t n, unsigned shift)
{
    size_t starts[DIGITS + 1] = {0};

    for (size_t i = 0; i < n; i++)
        starts[digit_of(from[i], shift) + 1]++;
    for (size_t digit = 1; digit < DIGITS; digit++)
        starts[digit] += starts[digit - 1];
    for (size_t i = 0; i < n; i++)
        to[starts[digit_of(from[i], shift)]++] = from[i];
}

/* A radix sort, since qsort() would take longer than the rest of a fit. */
struct marginal marginal_of(const struct series *series)
{
    struct marginal marginal = {.sorted = xcalloc(series->n + 1, sizeof(double))};
    double *spare = xcalloc(series->n + 1, sizeof *spare);

    for (size_t i = 0; i < series->n; i++) {
        if (!isnan(series->bits[i]))
            marginal.sorted[marginal.n++] = fabs(series->bits[i]);
    }
    for (unsigned shift = 0; shift < 64; shift += 2 * DIGIT_BITS) {
        sort_by_digit(marginal.sorted, spare, marginal.n, shift);
        sort_by_digit(spare, marginal.sorted, marginal.n, shift + DIGIT_BITS);
    }
    free(spare);
    return marginal;
}

double marginal_quantile(const struct marginal *marginal, double probability)
{
    return marginal->sorted[(size_t)fmax(ceil(probability * (double)marginal->n) - 1, 0)];
}

double marginal_below(const struct marginal *marginal, double bits)
{
    size_t low = 0, high = marginal->n;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (marginal->sorted[middle] < bits)
            low = middle + 1;
        else
            high = middle;
    }
    return (double)low / (double)marginal->n;
}
