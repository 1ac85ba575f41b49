/* Frames of a sum of two-state MMPPs, simulated apart from the product's own generators. */
#ifndef TESTS_UNIT_MMPP_H
#define TESTS_UNIT_MMPP_H

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/fit/series.h"

#define PACKET 424.0 /* bits */
#define FRAME 0.025
#define TWO_HOURS 288000

struct mmpp {
    unsigned count;
    double rates[2];   /* packets a second; the first is the higher */
    double leaving[2]; /* a second */
};

/* By inversion, outwards from the mode. */
static inline double poisson(double mean)
{
    double low = floor(mean), high = low;
    double down = mean > 0 ? exp(low * log(mean) - mean - lgamma(low + 1)) : 1, up = down;
    double left = drand48() - down;

    while (left > 0 && up > 1e-18) {
        up *= mean / ++high;
        if ((left -= up) <= 0 || low == 0)
            continue;
        down *= low-- / mean;
        if ((left -= down) <= 0)
            return low;
    }
    return high;
}

static inline void add_chain(struct series *series, const struct mmpp *mmpp)
{
    int state = drand48() * (mmpp->leaving[0] + mmpp->leaving[1]) < mmpp->leaving[0];
    double stay = -log1p(-drand48()) / mmpp->leaving[state];

    for (size_t i = 0; i < series->n; i++) {
        double left = FRAME;
        while (stay < left) {
            series->bits[i] += stay * mmpp->rates[state];
            left -= stay;
            state = !state;
            stay = -log1p(-drand48()) / mmpp->leaving[state];
        }
        series->bits[i] += left * mmpp->rates[state];
        stay -= left;
    }
}

static inline struct series simulate(const struct mmpp *parts, size_t n_parts, size_t frames)
{
    struct series series = {FRAME, frames, xcalloc(frames, sizeof(double))};

    for (size_t i = 0; i < n_parts; i++) {
        for (unsigned copy = 0; copy < parts[i].count; copy++)
            add_chain(&series, &parts[i]);
    }
    for (size_t i = 0; i < frames; i++)
        series.bits[i] = PACKET * poisson(series.bits[i]);
    return series;
}

/* In bit/s, at an overflow of 1e-6 and a buffer in packets: the top eigenvalue of gR + Q/θ. */
static inline double mmpp_bandwidth(const struct mmpp *mmpp, double buffer)
{
    double theta = -log(1e-6) / buffer;
    double a = expm1(theta) * mmpp->rates[0] - mmpp->leaving[0];
    double b = expm1(theta) * mmpp->rates[1] - mmpp->leaving[1];
    double root = sqrt((a - b) * (a - b) + 4 * mmpp->leaving[0] * mmpp->leaving[1]);

    return PACKET * mmpp->count * (a + b + root) / (2 * theta);
}

#endif
