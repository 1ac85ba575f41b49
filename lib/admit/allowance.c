#include "lib/admit/allowance.h"

#include <math.h>

#include "lib/model/sizes.h"

#include "lib/model/two_state.h"

/* These stay below what the exact solutions allow; tests/validate/exact_limits.py compares them. */
#define SMOOTH_WEIGHT 1.5
#define POISSON_OVERSHOOT 0.25  /* of a packet; 1/3 for M/D/1 in heavy traffic */
#define PERIODIC_OVERSHOOT 0.15 /* 1/6 for nD/D/1 at full load */
#define POISSON_FADE 5
#define PERIODIC_FADE 3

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
    struct tilted here = onoff_tilted(up, down, tilt, t);
    double above = onoff_tilted(up, down, tilt * (1 + nudge), t).cumulant;
    double share = (above / (1 + nudge) - here.cumulant) * (1 + nudge) / nudge;
    double moved = (here.end_on - part->stationary[on]) / part->stationary[1 - on];
    double spread = moved * moved * (1 - here.end_on) / here.end_on;

    if (!(share * nudge > 100 * here.noise && spread > 0))
        return 0;
    return log1p(SMOOTH_WEIGHT * exponent * fmin(spread / share, 2)) / 2;
}

/*
 * A packet that crosses a level overshoots it, so the buffer acts as one larger by part of a
 * packet. Where s × packet is large, a few packets decide, and the last may barely cross. Any
 * size of a mix may be the one that crosses.
 */
static double faded_packet(const struct part *part, double s, double fade)
{
    double least = INFINITY;

    for (size_t i = 0; i < sizes_count(&part->arrivals); i++) {
        double x = s * sizes_at(&part->arrivals, i).bits;
        least = fmin(least, x * exp(-x * x / (fade * fade)));
    }
    return least;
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
