#include "lib/trace/counter_wrap.h"

#include <math.h>

/* Fewer rises than this say too little about the counter's rate. */
#define ENOUGH_RISES 8

/* A wrap may imply this many times the largest rise, since traffic is bursty. */
#define WRAP_MARGIN 4

bool counter_advance(uint64_t before, uint64_t now, uint64_t *advance)
{
    if (now >= before) {
        *advance = now - before;
        return true;
    }
    *advance = (uint32_t)(now - before);
    return before <= UINT32_MAX && *advance <= INT32_MAX;
}

void counter_history_add(struct counter_history *history, long double before, long double now)
{
    history->highest = fmaxl(history->highest, fmaxl(before, now));
    if (now > before) {
        history->largest_rise = fmaxl(history->largest_rise, now - before);
        history->rises++;
    }
}

long double counter_difference(const struct counter_history *history, long double before,
                               long double now)
{
    uint64_t advance;

    if (now >= before)
        return now - before;
    if (!(before < 0x1p32L && now >= 0 && before == floorl(before) && now == floorl(now)))
        return NAN;
    bool wrapped = counter_advance((uint64_t)before, (uint64_t)now, &advance);
    if (history && history->rises >= ENOUGH_RISES)
        wrapped = history->highest < 0x1p32L && advance <= WRAP_MARGIN * history->largest_rise;
    return wrapped ? (long double)advance : NAN;
}
