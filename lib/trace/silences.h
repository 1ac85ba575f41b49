/* On and off periods from packet times, in one pass and before the gap between them is chosen. */
#ifndef LIB_TRACE_SILENCES_H
#define LIB_TRACE_SILENCES_H

#include "lib/fit/series.h"

#define SILENCE_RUNGS 22 /* 1, 2, 5, 10 ... µs, up to 10 s */

/* The periods as one gap would cut them. */
struct rung {
    int64_t gap, on_since; /* ns */
    uint64_t cycles;
    double on[3], off[3]; /* sums of the first three powers, in seconds */
};

struct silences {
    struct rung rungs[SILENCE_RUNGS];
    size_t n_rungs;
    int64_t latest;
};

/* `gap` is in seconds, or 0 to choose it from the packets' spacing. Times are in ns. */
void silences_start(struct silences *silences, double gap, int64_t first_packet);
void silences_add(struct silences *silences, int64_t time);
struct periods silences_periods(const struct silences *silences, uint64_t packets, double bits);

#endif
