/*
 * The whole distribution of the backlog and of the wait in a simulated queue that never drops, as
 * histograms on a logarithmic scale, and the loss with the finite buffer. It gives the simulated
 * curves and quantiles.
 */
#ifndef LIB_SIMULATOR_HISTOGRAM_H
#define LIB_SIMULATOR_HISTOGRAM_H

#include "lib/simulator/group.h"

struct histogram_request {
    double capacity, buffer;
    const struct connections *connections; /* within the limits of simulate() */
    size_t n;
    uint64_t seed;
    double events;    /* about the most to simulate */
    double warm_up;   /* seconds, if the events allow; 0 to go by the mix's profile */
    double precision; /* stop once the overflow, loss and mean wait have this relative error */
};

struct tails;

/* Errors are standard errors over the figure, and infinite if nothing was seen. */
struct histogram {
    double capacity;
    bool unstable;   /* then only the loss is measured */
    double warm_up;  /* seconds; infinite if it left no trace of the empty start */
    double measured; /* seconds in all */
    double replications, events;
    double lost, lost_error; /* bit/s, with the finite buffer */
    struct tails *tails;
};

/* Runs on the calling thread, and gives the same result on any machine. */
struct histogram histogram_simulate(const struct histogram_request *request);
void histogram_clear(struct histogram *histogram);

/* The fraction of time above a backlog, and of bits above a wait. NaN if nothing was measured. */
double histogram_backlog_tail(const struct histogram *histogram, double bits);
double histogram_wait_tail(const struct histogram *histogram, double seconds);

/* The relative standard error of the first of those. */
double histogram_error(const struct histogram *histogram, double bits);

/* The least wait that at most this fraction of the bits exceed. */
double histogram_wait_quantile(const struct histogram *histogram, double fraction);

#endif
