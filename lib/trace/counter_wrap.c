#include "lib/trace/counter_wrap.h"

#include <math.h>

#define RANGE 0x1p32L

/*
 * The step of a wrap may exceed the largest recent one by SPREAD_MARGIN times the spread of the
 * recent steps, so up to fourfold in bursty traffic. Steady traffic has no spread, and is allowed
 * LEAST_MARGIN of its step, for readings that come early or late.
 */
#define SPREAD_MARGIN 3
#define LEAST_MARGIN 0.5

/* 0 while there is no history, so that a fall at the first step is a gap. */
static double largest_likely_step(const struct counter_history *history)
{
    double least = INFINITY, most = 0;

    for (uint64_t i = 0; i < history->steps && i < COUNTER_RECENT_STEPS; i++) {
        least = fmin(least, history->recent[i]);
        most = fmax(most, history->recent[i]);
    }
    return most + fmax(SPREAD_MARGIN * (most - least), LEAST_MARGIN * most);
}

long double counter_if_wrapped(long double before, long double now)
{
    bool possible = before < RANGE && now >= 0 && before == floorl(before) && now == floorl(now);

    return possible ? RANGE - before + now : NAN;
}

long double counter_step(struct counter_history *history, long double before, long double now)
{
    long double step = now - before;

    history->wide |= before >= RANGE || now >= RANGE;
    if (step < 0) {
        step = counter_if_wrapped(before, now);
        if (history->wide || step > largest_likely_step(history))
            return NAN;
    }
    if (!isnan(step))
        history->recent[history->steps++ % COUNTER_RECENT_STEPS] = (double)step;
    return step;
}
