/*
 * The spectral solution of an MMPP queue (Akar 1993, 4.3 to 4.5). With e^(−s) replaced by a Padé
 * approximant R(s), P(backlog ≤ x, state) = Σ a e^(zx) φ, where
 * φ (z + Q − Σ Λ(size) (1 − R(z × size))) = 0.
 */
#ifndef LIB_SOLVE_POISSON_MODES_H
#define LIB_SOLVE_POISSON_MODES_H

#include <complex.h>

#include "lib/solve/poisson/mmpp.h"

/* R = P/D and (1 − R)/s = G/D. Polynomials are in t = s/scale, which keeps the poles near 1. */
struct approximant {
    struct pade order;
    unsigned degree; /* max(m, n − 1): the modes that one size adds in one state */
    double scale;
    double d[PADE_MAX_ORDER + 1], g[PADE_MAX_ORDER + 1];
};

struct approximant approximant_of(struct pade order);

/* Of d or g at t, with the derivative if `slope` is not NULL. */
double complex polynomial_at(const double *coefficients, double complex t, double complex *slope);

/* Of a conjugate pair only the upper one is kept. */
struct mode {
    double complex z;
    double complex *shape; /* φ/√π, with no entry above about 1 */
};

struct spectrum {
    const struct mmpp *mmpp;
    struct approximant approximant;
    size_t
        conditions; /* at an empty queue. There are n modes more than that, pairs counted twice */
    double *root;   /* √π */
    size_t count;
    struct mode *list; /* by rising real part, once found */
};

/* Whether the sources have at most two states each, so that they can be solved one by one. */
bool mmpp_spectrum_can_split(const struct product *product);

/* The mmpp has been enumerated. Clear the spectrum even if this fails. */
bool mmpp_spectrum_find(struct spectrum *spectrum, const struct mmpp *mmpp, struct pade order,
                        bool split);
void mmpp_spectrum_clear(struct spectrum *spectrum);

/* For the two ways to find all modes but z = 0. The first returns the shape to fill, or NULL. */
double complex *mmpp_spectrum_add(struct spectrum *spectrum, double complex z);
bool mmpp_spectrum_find_split(struct spectrum *spectrum);

/* The tail of the queue that never drops is the real part of Σ coefficient × e^(zx). */
struct term {
    double complex z;
    double complex backlog, wait;
};

struct expansion {
    size_t count;
    struct term *terms; /* the caller frees them */
    double *losses;     /* the caller's, or NULL: for each load and then in all. Needs one size */
};

/* Gives terms only for a load under 1. False if the result does not conserve the flow. */
bool mmpp_spectrum_expand(const struct spectrum *spectrum, struct expansion *expansion);

#endif
