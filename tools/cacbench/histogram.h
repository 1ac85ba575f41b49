/* Latencies in constant memory. All zeros is an empty histogram. */
#ifndef TOOLS_CACBENCH_HISTOGRAM_H
#define TOOLS_CACBENCH_HISTOGRAM_H

#include <stdint.h>

/* Each power of two is cut into 2^7 bins, so a bin is at most 0.8% wide. */
#define HISTOGRAM_BITS 7
#define HISTOGRAM_BINS ((64 - HISTOGRAM_BITS + 1) << HISTOGRAM_BITS)

struct histogram {
    uint64_t count;
    uint64_t max_ns;
    uint64_t bins[HISTOGRAM_BINS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t ns)
{
    unsigned shift = 63 - HISTOGRAM_BITS - __builtin_clzll(ns | 1 << HISTOGRAM_BITS);

    histogram->bins[(shift << HISTOGRAM_BITS) + (ns >> shift)]++;
    histogram->count++;
    if (ns > histogram->max_ns)
        histogram->max_ns = ns;
}

/* In seconds, rounded up to the top of a bin but never above the maximum. NAN if it is empty. */
double histogram_quantile(const struct histogram *histogram, double fraction);

#endif
