/* A series seen at many time scales: the sums over windows of 1, 2, 3, 4, 6, 8, 12 ... frames. */
#ifndef LIB_FIT_SCALES_H
#define LIB_FIT_SCALES_H

#include "lib/fit/series.h"

#define SCALES_MAX 48
#define SCALE_BINS 256

/* All of a window's bits less their mean. The errors are standard errors. */
struct scale {
    size_t frames;
    double variance, variance_error;
    double third, third_error; /* central moment */
    double most;

    /* A histogram: the share of windows in each bin, and their mean value. */
    double shares[SCALE_BINS];
    double values[SCALE_BINS];
};

struct scales {
    double frame;
    double mean, mean_error; /* bits in a frame */
    size_t known;            /* frames that are not gaps */
    size_t n;                /* the longest window is at most a quarter of those */
    struct scale at[SCALES_MAX];
};

/*
 * The series has at least one known frame, and its values may be negative. A window with gaps
 * counts as its known part, stretched, which errs towards more variance. free() the result.
 */
struct scales *scales_measure(const struct series *series);

#endif
