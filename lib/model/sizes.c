#include "lib/model/sizes.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A double overflows at e^709, so this leaves room for the sums and products that follow. */
#define MAX_EXPONENT 600

static int by_size(const void *a, const void *b)
{
    double x = ((const struct weighted_size *)a)->bits, y = ((const struct weighted_size *)b)->bits;

    return (x > y) - (x < y);
}

void sizes_set(struct arrivals *arrivals, const struct weighted_size *sizes, size_t n)
{
    struct weighted_size *mix = arrivals->sizes;
    double total = 0;
    size_t kept = 0;

    memcpy(mix, sizes, n * sizeof *mix);
    qsort(mix, n, sizeof *mix, by_size);
    for (size_t i = 0; i < n; i++) {
        total += mix[i].weight;
        if (kept > 0 && mix[kept - 1].bits == mix[i].bits)
            mix[kept - 1].weight += mix[i].weight;
        else
            mix[kept++] = mix[i];
    }
    arrivals->packet = 0;
    for (size_t i = 0; i < kept; i++) {
        mix[i].weight = kept > 1 ? mix[i].weight / total : 1;
        arrivals->packet += mix[i].weight * mix[i].bits;
    }
    arrivals->n_sizes = kept > 1 ? kept : 0;
}

bool sizes_equal(const struct arrivals *a, const struct arrivals *b)
{
    if (a->packet != b->packet || a->cell != b->cell || a->n_sizes != b->n_sizes)
        return false;
    for (size_t i = 0; i < a->n_sizes; i++) {
        if (a->sizes[i].bits != b->sizes[i].bits || a->sizes[i].weight != b->sizes[i].weight)
            return false;
    }
    return true;
}

static double fraction_of_bits(const struct arrivals *arrivals, size_t index)
{
    struct weighted_size size = sizes_at(arrivals, index);

    return arrivals->n_sizes ? size.weight * size.bits / arrivals->packet : 1;
}

double sizes_biased_mean(const struct arrivals *arrivals)
{
    double mean = 0;

    for (size_t i = 0; i < sizes_count(arrivals); i++)
        mean += fraction_of_bits(arrivals, i) * sizes_at(arrivals, i).bits;
    return mean;
}

double sizes_factor(const struct arrivals *arrivals, struct pade order, double s)
{
    double factor = 0;

    for (size_t i = 0; i < sizes_count(arrivals); i++)
        factor +=
            fraction_of_bits(arrivals, i) * pade_factor(order, s * sizes_at(arrivals, i).bits);
    return factor;
}

double sizes_cumulant(const struct arrivals *arrivals, double chance, double s)
{
    double largest = sizes_largest(arrivals), sum = 0;
    bool huge = s * largest >= MAX_EXPONENT;

    if (chance == 0 || isinf(s))
        return chance == 0 ? 0 : INFINITY;
    for (size_t i = 0; i < sizes_count(arrivals); i++) {
        struct weighted_size size = sizes_at(arrivals, i);
        sum += size.weight * (huge ? exp(s * (size.bits - largest)) : expm1(s * size.bits));
    }
    return huge ? s * largest + log(chance * sum + exp(-MAX_EXPONENT)) : log1p(chance * sum);
}
