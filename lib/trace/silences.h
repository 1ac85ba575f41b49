/*
 * Measures on and off periods from packet times, for the method `onoff`. A silence above a
 * threshold ends an on period. The best threshold is known only after the last packet, and packets
 * are not kept, so the moments are gathered for a range of thresholds at once.
 */
#ifndef LIB_TRACE_SILENCES_H
#define LIB_TRACE_SILENCES_H

#include "lib/fit/series.h"

#define SILENCE_THRESHOLDS 22 /* 1, 2, 5, 10 ... µs, up to 10 s */

/* The periods that result if a silence longer than `gap` ends an on period. */
struct threshold {
    int64_t gap, on_since; /* ns */
    uint64_t cycles;
    double on[3], off[3]; /* sums of the first three powers, in seconds */
};

struct silences {
    struct threshold thresholds[SILENCE_THRESHOLDS];
    size_t n_thresholds;
    int64_t latest;
};

/* `gap` is in seconds, or 0 to choose it from the packets' spacing. Times are in ns. */
void silences_start(struct silences *silences, double gap, int64_t first_packet);
void silences_add(struct silences *silences, int64_t time);
struct periods silences_periods(const struct silences *silences, uint64_t packets, double bits);

#endif
