#include "lib/admit/correction.h"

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

/*
 * Many cycles of random phase add up to a Brownian bridge. With `spread` its standard deviation
 * times s, the bridge's peak M has E[e^(sM)] as below, of which Λ holds only e^(spread²/8).
 */
static double bridge_toll(double spread, double cycle, double t)
{
    if (t <= cycle || !(spread > 0))
        return 0;
    double beyond =
        exp(-spread * spread / 8) + spread * sqrt(M_PI / 8) * erfc(-spread / (2 * M_SQRT2));
    return log(beyond) * (1 - cycle * cycle / (t * t));
}

/* Evenly spaced packets, or slots that are mostly full. A busy period favours large batches. */
static void packet_tolls(const struct part *part, const struct grid *grid, double s, double *tolls)
{
    const struct arrivals *arrivals = &part->arrivals;
    bool slotted = arrivals->kind == ARRIVALS_BERNOULLI;
    double cycle = slotted ? arrivals->slot : arrivals->packet / part_top_rate(part);
    double streams = 0;

    for (size_t i = 0; i < part->states; i++) {
        double filled = slotted ? part->rates[i] * cycle / arrivals->packet : part->rates[i] > 0;
        streams += part->stationary[i] * filled * filled;
    }
    double spread = s * sizes_largest(arrivals) * sqrt(streams * grid->capacity / part_mean(part));
    for (size_t rung = 0; rung < GRID_RUNGS; rung++)
        tolls[rung] = bridge_toll(spread, cycle, ladder_time(grid->ladder, rung));
}

/*
 * A chain that cycles shows it in Λ: the tangent meets t = 0 above 0, by spread²/8 for each source.
 * That intercept is half grown after at most half a cycle.
 */
static void chain_tolls(const struct grid *grid, double s, const double *cumulants, double *tolls)
{
    const double *t = grid->t + 1, *bits = grid->bits + 1;
    double intercepts[GRID_RUNGS], most = 0;
    size_t half = 0;

    for (size_t rung = 1; rung < GRID_RUNGS && isfinite(cumulants[rung]); rung++) {
        double slope = (cumulants[rung] - cumulants[rung - 1]) / (t[rung] - t[rung - 1]);
        intercepts[rung - 1] = cumulants[rung] * (1 - 1e-9) - slope * t[rung];
        most = fmax(most, intercepts[rung - 1]);
        if (most == 0)
            continue;
        while (half + 1 < rung && intercepts[half] < most / 2)
            half++;
        double sources = s * bits[rung] / cumulants[rung];
        tolls[rung] =
            fmax(tolls[rung], bridge_toll(sqrt(8 * most * sources), 2 * t[half], t[rung]));
    }
}

void part_tolls(const struct part *part, const struct grid *grid, double s, const double *cumulants,
                double *tolls)
{
    enum arrival_kind kind = part->arrivals.kind;

    for (size_t rung = 0; rung < GRID_RUNGS; rung++)
        tolls[rung] = 0;
    if (kind == ARRIVALS_PERIODIC || kind == ARRIVALS_BERNOULLI)
        packet_tolls(part, grid, s, tolls);
    if (part_may_cycle(part))
        chain_tolls(grid, s, cumulants, tolls);
}
