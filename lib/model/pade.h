/*
 * The factor g by which Poisson packets cost more than a fluid of the same rate. It comes from the
 * exact transform of the packet's size or, if the configuration asks, from a Padé approximant of
 * it: a ratio of two polynomials that stands for eˣ.
 */
#ifndef LIB_MODEL_PADE_H
#define LIB_MODEL_PADE_H

#include <stdbool.h>

#define PADE_MAX_ORDER 8

/* Degrees of numerator and denominator. (0, 0) approximates nothing, and stands for "exact". */
struct pade {
    unsigned n, m;
};

/*
 * g = (eˣ − 1)/x at x = θ × packet, with eˣ replaced by the approximant (Akar 1993, 4.6).
 * NAN at and past pade_reach().
 */
double pade_factor(struct pade order, double x);

/* The x of the approximant's pole, or where it would price a source under its mean. */
double pade_reach(struct pade order);

/* Whether g is never below the exact one. The error of the approximant has the sign (−1)^(m+1). */
bool pade_is_cautious(struct pade order);

#endif
