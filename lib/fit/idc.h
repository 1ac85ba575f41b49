/*
 * What the methods `moment`, `pdf` and `multiscale` have in common: measuring the index of
 * dispersion for counts (IDC), matching a two-state chain to it, and building a source from such
 * chains. The IDC over a time is the variance of the traffic in that time, divided by its mean.
 *
 * Here the frame is the unit of time and the mean frame is the unit of size, so the mean rate is 1.
 */
#ifndef LIB_FIT_IDC_H
#define LIB_FIT_IDC_H

#include "lib/fit/fit.h"

struct lag {
    double time;
    double idc;   /* the variance of the sum over that time, divided by its mean */
    double third; /* its third central moment, divided by its mean */
    double noise; /* the relative standard error of `idc`, if such sums are independent */
};

struct idc_curve {
    double frame, mean; /* the units, in seconds and bits */
    double packet;      /* Poisson packets add their size to the IDC; 0 for a fluid */
    size_t n;
    struct lag at[SCALES_MAX];
};

/* A rate whose autocovariance is variance × e^(−decay × t). Shah-Heydari calls the decay d. */
struct modulation {
    double variance, decay;
};

/* A chain that changes state faster than this looks the same in every frame. */
#define DECAY_MAX 8.0

/* Up to this value of dt the IDC still rises, so those lags give the decay and the third moment. */
#define IDC_KNEE 2.0

/* Adds a sentence to fit->remark. */
void fit_remark(struct fit *fit, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fails if the mean rate is out of range. Remarks on it if the curve cannot be Poisson packets'. */
bool idc_measure(const struct fit_input *input, struct idc_curve *curve, struct fit *fit,
                 struct error *error);

/* Whether the IDC is that of a constant rate, as far as the samples can tell. */
bool idc_is_flat(const struct idc_curve *curve);

/* f(x) = 1 − (1 − e⁻ˣ)/x: the fraction of its limit that a chain's IDC has reached at x = dt. */
double idc_shape(double x);

/* What the modulation adds to the IDC: 2 × variance × f(dt) / d, as in Shah-Heydari (3.2). */
double modulation_idc(struct modulation modulation, double time);

/*
 * A mean of n ≥ 1 estimates that leaves out outliers, from Shah-Heydari 3.4.1. It widens the bins
 * of their histogram until one bin holds most of them, and gives that bin's mean.
 */
double histogram_filter(const double *values, size_t n);

/* By Shah-Heydari (3.2) and (3.14), through the histogram filter. The curve is not flat. */
struct modulation idc_estimate(const struct idc_curve *curve);

/*
 * As idc_estimate(). If one chain cannot follow the curve, gives a fluid above it, with a remark.
 */
struct modulation idc_match(struct idc_curve *curve, struct fit *fit);

/*
 * `count` like two-state chains. Each is in its busier state for the fraction `busy` of the time.
 */
struct minisource {
    struct modulation modulation;
    double mean, busy;
    uint32_t count;
};

/* 1/(1 + variance/mean²): the largest `busy` at which the quieter rate is not negative. */
double max_busy_fraction(double mean, double variance);

/*
 * The quieter rate lies √(variance × busy/(1 − busy)) below the mean, by (4.8), and the busier one
 * √(variance × (1 − busy)/busy) above it, by (4.7).
 */
double swing_down(double variance, double busy);
double swing_up(double variance, double busy);

/*
 * Fills fit->source with these parts, whose means add up to 1, or with a constant rate for n = 0.
 * Fails, leaving nothing to free, if a configuration could not hold them.
 */
bool idc_build(const struct idc_curve *curve, const struct minisource *parts, size_t n,
               struct fit *fit, struct error *error);

#endif
