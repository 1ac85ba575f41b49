#include "lib/fit/filter.h"

#include <math.h>

#define FIRST_BINS 40

double histogram_filter(const double *values, size_t n)
{
    double least = INFINITY, most = -INFINITY;

    for (size_t i = 0; i < n; i++) {
        least = fmin(least, values[i]);
        most = fmax(most, values[i]);
    }
    if (!(most > least))
        return least;
    for (size_t bins = FIRST_BINS;; bins /= 2) {
        double sums[FIRST_BINS] = {0};
        size_t counts[FIRST_BINS] = {0}, peak = 0;
        for (size_t i = 0; i < n; i++) {
            double place = (values[i] - least) / (most - least) * (double)bins;
            size_t bin = (size_t)fmin(place, (double)bins - 1);
            sums[bin] += values[i];
            if (++counts[bin] > counts[peak])
                peak = bin;
        }
        if (2 * counts[peak] > n || bins == 2)
            return sums[peak] / (double)counts[peak];
    }
}
