/*
 * Λ in closed form for a two-state fluid that sends at rate 0 or 1. With λ₁ > λ₂ the eigenvalues of
 * Q + diag(0, tilt), E[e^(tilt × bits in t)] = (1 − w) e^(λ₁t) + w e^(λ₂t), where w follows from
 * the mean rate. To tilt is to weight each path by its e^(tilt × bits), which gives the source's
 * behaviour on the way to an overflow.
 */
#ifndef LIB_MODEL_TWO_STATE_H
#define LIB_MODEL_TWO_STATE_H

#include <math.h>

struct tilted {
    double cumulant;
    double noise;  /* a bound on its rounding error */
    double end_on; /* the tilted chance that it is on at either end of that time */
};

/* `up` and `down` are the transition rates, and `tilt` is above 0. */
static inline struct tilted onoff_tilted(double up, double down, double tilt, double t)
{
    double trace = tilt - up - down;
    double gap = sqrt(trace * trace + 4 * up * tilt); /* between the eigenvalues */
    double top = trace > 0 ? (trace + gap) / 2 : 2 * up * tilt / (gap - trace);
    double second = (top - tilt * up / (up + down)) / gap; /* w */
    double faded = expm1(-gap * t);

    return (struct tilted){
        .cumulant = top * t + log1p(second * faded),
        .noise = 1e-15 * top * t / (1 + second * faded),
        .end_on = (top - gap * second * (1 + faded) / (1 + second * faded)) / tilt,
    };
}

#endif
