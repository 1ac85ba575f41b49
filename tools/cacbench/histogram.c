#include "tools/cacbench/histogram.h"

#include <math.h>

static uint64_t top_of(unsigned bin)
{
    unsigned octave = bin >> HISTOGRAM_BITS;
    unsigned shift = octave ? octave - 1 : 0;

    return ((uint64_t)(bin - (shift << HISTOGRAM_BITS) + 1) << shift) - 1;
}

double histogram_quantile(const struct histogram *histogram, double fraction)
{
    uint64_t rank = (uint64_t)ceil(fraction * (double)histogram->count);
    uint64_t seen = 0;

    for (unsigned bin = 0; histogram->count && bin < HISTOGRAM_BINS; bin++) {
        seen += histogram->bins[bin];
        if (seen >= rank)
            return fmin((double)top_of(bin), (double)histogram->max_ns) / 1e9;
    }
    return NAN;
}
