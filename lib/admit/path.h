/*
 * The rule for paths. A queue that drains lets a stream out faster than it came in, so the next
 * link gets burstier traffic than the class says. Traffic that was delayed by at most J adds at
 * most J to the wait that it would have had. So a queue plans with its buffer less its jitter, and
 * a path is allowed if at each queue b that has a jitter, with u for the queues before it,
 *
 *   Σ planned wait of u × w(u, b)  ≤  jitter of b,  and  jitter of u × w(u, b)  ≤  jitter of b
 *
 * The weight w = √min(1, C of u / rate of b) is there because the bunching of many slow links
 * averages out. The rate of b is what its scheduler assures it, and not its link's capacity.
 *
 * The second condition is for bunching at second hand: other traffic may reach u bunched by as much
 * as u's jitter, and make this stream wait that long. A queue u with a looser target than b's
 * exceeds its planned wait too often for b, and counts with its whole buffer.
 *
 * A third condition holds where u is wider than b, by the share of its link that its weight gives:
 *
 *   size of u's buffer / max(rate of u, share of b)  ≤  jitter of b
 *
 * That is the most that u can hold up before it drops. It does so no more often than its target
 * allows, but a b that is nearly full of smooth traffic takes hundreds of times as long to drain
 * the bunch. A u that is no wider shares b with other links, or is as slow to drain itself.
 */
#ifndef LIB_ADMIT_PATH_H
#define LIB_ADMIT_PATH_H

#include "lib/model/link.h"

/* One queue on a path. Times are in seconds. */
struct hop {
    double root_capacity; /* the square roots of C and of the assured rate, in bit/s */
    double root_rate;
    double capacity, share, rate; /* bit/s: C, φC and the assured rate */
    double buffer;
    double jitter;
    bool has_jitter; /* otherwise it is not checked, and its jitter is 0 */
    double overflow;
};

struct hop path_hop(const struct link_spec *link, size_t queue);

/* The least jitter that hops[n] needs behind the n hops before it. */
double path_jitter_needed(const struct hop *const *hops, size_t n);

/* Allows for rounding, so that a jitter of 30ms covers three waits of 10ms. */
static inline bool jitter_covers(double jitter, double needed)
{
    return needed <= jitter * (1 + 1e-9);
}

#endif
