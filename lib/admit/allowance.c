#include "lib/admit/allowance.h"

#include <math.h>

/* These stay below what the exact solutions allow; tests/validate/exact_limits.py compares them. */
#define SMOOTH_WEIGHT 1.5
#define POISSON_OVERSHOOT 0.25  /* of a packet; 1/3 for M/D/1 in heavy traffic */
#define PERIODIC_OVERSHOOT 0.15 /* 1/6 for nD/D/1 at full load */
#define POISSON_FADE 5
#define PERIODIC_FADE 3

/* A source that sends 0 or 1, under the weight e^(tilt × what it sends in a time t). */
struct tilted {
    double cumulant;
    double noise;  /* a bound on its rounding error */
    double end_on; /* the chance that it is on at either end of that time */
};

static struct tilted tilt_onoff(double up, double down, double tilt, double t)
{
    double trace = tilt - up - down;
    double gap = sqrt(trace * trace + 4 * up * tilt); /* between the eigenvalues */
    double top = trace > 0 ? (trace + gap) / 2 : 2 * up * tilt / (gap - trace);
    double second = (top - tilt * up / (up + down)) / gap; /* the other one's share at t = 0 */
    double faded = expm1(-gap * t);

    return (struct tilted){
        .cumulant = top * t + log1p(second * faded),
        .noise = 1e-15 * top * t / (1 + second * faded),
        .end_on = (top - gap * second * (1 + faded) / (1 + second * faded)) / tilt,
    };
}

/*
 * Bahadur and Rao's factor is about the standard deviation of the number of sources that are on,
 * less what is lost to their coming in whole numbers. For one source that variance is `spread`,
 * and exponent/(sΛ' − Λ) sources make up the bound. It fades once t is longer than a burst.
 */
static double smooth_allowance(const struct part *part, double s, double t, double exponent)
{
    const double nudge = 1e-3;
    size_t on = part->rates[1] > part->rates[0];
    double up = part->transitions[2 - on], down = part->transitions[1 + on];
    double tilt = s * fabs(part->rates[1] - part->rates[0]);
    struct tilted here = tilt_onoff(up, down, tilt, t);
    double above = tilt_onoff(up, down, tilt * (1 + nudge), t).cumulant;
    double share = (above / (1 + nudge) - here.cumulant) * (1 + nudge) / nudge;
    double moved = (here.end_on - part->stationary[on]) / part->stationary[1 - on];
    double spread = moved * moved * (1 - here.end_on) / here.end_on;

    if (!(share * nudge > 100 * here.noise && spread > 0))
        return 0;
    return log1p(SMOOTH_WEIGHT * exponent * fmin(spread / share, 2)) / 2;
}

/*
 * A packet that crosses a level overshoots it, so the buffer acts as one larger by part of a
 * packet. Where s × packet is large, a few packets decide, and the last may barely cross.
 */
static double faded_packet(const struct part *part, double s, double fade)
{
    double x = s * part->arrivals.packet;

    return x * exp(-x * x / (fade * fade));
}

double part_allowance(const struct part *part, double s, double t, double exponent, double toll)
{
    switch (part->arrivals.kind) {
    case ARRIVALS_FLUID:
        /* A larger chain may hide fast transitions, which make it rough. */
        if (part->states == 2)
            return smooth_allowance(part, s, t, exponent);
        return part->states == 1 ? INFINITY : 0;
    case ARRIVALS_POISSON:
        return POISSON_OVERSHOOT * faded_packet(part, s, POISSON_FADE);
    case ARRIVALS_PERIODIC:
        /* No more than cancels its toll: overflow by packets and by bursts can add up. */
        return PERIODIC_OVERSHOOT * faded_packet(part, s, PERIODIC_FADE) +
               (part->states == 2 && toll > 0 ? fmin(smooth_allowance(part, s, t, exponent), toll)
                                              : 0);
    case ARRIVALS_BERNOULLI:
        return PERIODIC_OVERSHOOT * faded_packet(part, s, PERIODIC_FADE);
    case ARRIVALS_BUCKET:
        break;
    }
    return 0;
}
