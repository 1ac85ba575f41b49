#include "lib/admit/toll.h"

#include <math.h>

#include "lib/model/sizes.h"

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
