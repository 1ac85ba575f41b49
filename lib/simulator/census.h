/* The whole distribution of the backlog and of the wait in a simulated queue that never drops. */
#ifndef LIB_SIMULATOR_CENSUS_H
#define LIB_SIMULATOR_CENSUS_H

#include "lib/model/link.h"
#include "lib/simulator/group.h"

struct census;

/*
 * Simulates about `events` events on the calling thread. The mix must be within the limits of
 * simulate(). NULL if it is unstable. The caller frees it.
 */
struct census *census_take(const struct link_spec *link, const struct connections *connections,
                           size_t n, uint64_t seed, uint64_t events);

/* The share of time above a backlog, and of bits above a wait. NaN if nothing was measured. */
double census_backlog_tail(const struct census *census, double bits);
double census_wait_tail(const struct census *census, double seconds);

/* The least wait that at most this share of the bits exceed. */
double census_wait_quantile(const struct census *census, double share);

#endif
