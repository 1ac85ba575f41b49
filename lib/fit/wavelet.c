#include "lib/fit/wavelet.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

#define TAPS 4

/* With fewer, an octave's energy errs by over 0.7 in log₂. */
#define LEAST_COEFFICIENTS 8

/* Two points always lie on a line, so it takes three to test one. */
#define LEAST_OCTAVES 3
#define LINE_OCTAVES 5 /* a line is not cut shorter than this to make it straight */

/* Real traffic is never exactly on a line. This much, in log₂, is added to each octave's error. */
#define ENERGY_TOLERANCE 0.1

/* Daubechies' wavelet with two vanishing moments, which is blind to a linear trend. */
static const double smooth[TAPS] = {0.48296291314453416, 0.83651630373780794, 0.22414386804201339,
                                    -0.12940952255126037};

/* The next octave's value. A gap or two count as the mean of the rest. */
static double coarser(const double *x)
{
    double sum = 0, known = 0, plain = 0, unused = 0;

    for (size_t i = 0; i < TAPS; i++) {
        if (isnan(x[i])) {
            unused += smooth[i];
        } else {
            sum += smooth[i] * x[i];
            plain += x[i];
            known++;
        }
    }
    return 2 * known >= TAPS ? sum + unused * plain / known : NAN;
}

/*
 * One step of the wavelet transform, which replaces the n values by half as many coarser ones. Of m
 * detail coefficients, log₂ of the mean square is too low by 1/(m ln 2), and has the standard error
 * √(2/m)/ln 2.
 */
static struct octave transform(double *x, size_t *n)
{
    double squares = 0;
    size_t count = 0, out = 0;

    for (size_t i = 0; i + TAPS <= *n; i += 2) {
        /* The taps add up to 0; differences keep that exact for a constant. */
        double detail = smooth[2] * (x[i] - x[i + 1]) + smooth[1] * (x[i + 2] - x[i]) +
                        smooth[0] * (x[i] - x[i + 3]);
        if (!isnan(detail)) {
            squares += detail * detail;
            count++;
        }
        x[out++] = coarser(x + i);
    }
    *n = out;

    double m = fmax((double)count, 1);
    return (struct octave){count, log2(squares / m) + 1 / (m * M_LN2), sqrt(2 / m) / M_LN2};
}

/* Weighted least squares from octave `first` on. The slope is 2H − 1. Returns χ². */
static double fit_line(struct logscale *diagram, size_t first)
{
    double w = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0;

    for (size_t j = first; j < diagram->n; j++) {
        const struct octave *octave = &diagram->at[j];
        double weight = 1 / (octave->error * octave->error + ENERGY_TOLERANCE * ENERGY_TOLERANCE),
               at = (double)j;
        w += weight;
        x += weight * at;
        y += weight * octave->energy;
        xx += weight * at * at;
        xy += weight * at * octave->energy;
        yy += weight * octave->energy * octave->energy;
    }
    xx -= x * x / w;
    xy -= x * y / w;
    diagram->first = first;
    diagram->hurst = (xy / xx + 1) / 2;
    diagram->hurst_error = 0.5 / sqrt(xx);
    return yy - y * y / w - xy * xy / xx;
}

struct logscale logscale_of(const struct series *series)
{
    struct logscale diagram = {.hurst = NAN, .hurst_error = NAN};
    double *x = xmemdup(series->bits, series->n * sizeof *x);
    size_t n = series->n;

    while (diagram.n < LOGSCALE_MAX_OCTAVES) {
        struct octave octave = transform(x, &n);
        if (octave.coefficients < LEAST_COEFFICIENTS)
            break;
        diagram.at[diagram.n++] = octave;
    }
    free(x);

    /* Long-range dependence is a straight line from some octave up to the last. */
    for (size_t first = 0; first + LEAST_OCTAVES <= diagram.n; first++) {
        double freedom = (double)(diagram.n - first) - 2;
        if (fit_line(&diagram, first) <= freedom + 2 * sqrt(2 * freedom) ||
            first + LINE_OCTAVES >= diagram.n)
            break;
    }
    if (!isfinite(diagram.hurst))
        diagram.hurst = diagram.hurst_error = NAN;
    return diagram;
}
