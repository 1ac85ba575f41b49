#include "lib/trace/silences.h"

#include <math.h>

void silences_start(struct silences *silences, double gap, int64_t first_packet)
{
    int64_t ns = gap ? llround(gap * 1e9) : 1000;

    silences->n_thresholds = gap ? 1 : SILENCE_THRESHOLDS;
    silences->latest = first_packet;
    for (size_t i = 0; i < silences->n_thresholds; i++) {
        silences->thresholds[i] = (struct threshold){.gap = ns, .on_since = first_packet};
        ns = i % 3 == 1 ? ns / 2 * 5 : ns * 2;
    }
}

static void add_powers(double sums[3], int64_t ns)
{
    double x = ns * 1e-9;

    sums[0] += x;
    sums[1] += x * x;
    sums[2] += x * x * x;
}

void silences_add(struct silences *silences, int64_t time)
{
    int64_t silence = time - silences->latest;

    for (size_t i = 0; i < silences->n_thresholds && silence > silences->thresholds[i].gap; i++) {
        struct threshold *threshold = &silences->thresholds[i];
        add_powers(threshold->on, silences->latest - threshold->on_since);
        add_powers(threshold->off, silence);
        threshold->on_since = time;
        threshold->cycles++;
    }
    if (silence > 0)
        silences->latest = time;
}

/*
 * The moments of X + shift by the binomial theorem, from the sums of the powers of n values of X.
 */
static struct moments shifted_moments(const double sums[3], double n, double shift)
{
    double x1 = sums[0] / n, x2 = sums[1] / n, x3 = sums[2] / n;
    double mean = x1 + shift;

    if (!(mean > 0))
        return (struct moments){0, 1, 1};
    double second = x2 + shift * (2 * x1 + shift);
    double third = x3 + shift * (3 * x2 + shift * (3 * x1 + shift));
    return (struct moments){mean, second / (mean * mean), third / (mean * mean * mean)};
}

struct periods silences_periods(const struct silences *silences, uint64_t packets, double bits)
{
    size_t i = 0;

    /* The threshold after the first that covers the median spacing, so at least twice that. */
    while (i + 1 < silences->n_thresholds && 2 * silences->thresholds[i++].cycles > packets)
        continue;
    struct threshold threshold = silences->thresholds[i];
    struct periods periods = {.cycles = threshold.cycles, .gap = threshold.gap * 1e-9};
    double bursts = threshold.cycles + 1;

    /* n packets fill n spacings, so an on period runs one spacing past its last packet. */
    add_powers(threshold.on, silences->latest - threshold.on_since);
    double spacing = threshold.on[0] > 0 ? threshold.on[0] / (packets - bursts) : periods.gap;
    periods.on = shifted_moments(threshold.on, bursts, spacing);
    if (threshold.cycles)
        periods.off = shifted_moments(threshold.off, threshold.cycles, -spacing);
    periods.peak = bits / (bursts * periods.on.mean);
    return periods;
}
