/*
 * The whole distribution of the backlog and of the wait in a simulated queue that never drops, as
 * histograms on a logarithmic scale. It gives the simulated curves and quantiles.
 */
#ifndef LIB_SIMULATOR_HISTOGRAM_H
#define LIB_SIMULATOR_HISTOGRAM_H

#include "lib/model/link.h"
#include "lib/simulator/group.h"

struct histogram;

/*
 * Simulates about `events` events on the calling thread. The mix must be within the limits of
 * simulate(). NULL if it is unstable. The caller frees it.
 */
struct histogram *histogram_simulate(const struct link_spec *link,
                                     const struct connections *connections, size_t n, uint64_t seed,
                                     uint64_t events);

/* The fraction of time above a backlog, and of bits above a wait. NaN if nothing was measured. */
double histogram_backlog_tail(const struct histogram *histogram, double bits);
double histogram_wait_tail(const struct histogram *histogram, double seconds);

/* The least wait that at most this fraction of the bits exceed. */
double histogram_wait_quantile(const struct histogram *histogram, double fraction);

#endif
