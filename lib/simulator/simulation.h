/*
 * Estimates how a link's FIFO fares under a mix of connections, by simulating it. It uses no
 * formula of the admission rules, so it can check them. See docs/reference/simulation.md.
 */
#ifndef LIB_SIMULATOR_SIMULATION_H
#define LIB_SIMULATOR_SIMULATION_H

#include "lib/model/link.h"
#include "lib/simulator/group.h"
#include "lib/simulator/sample.h"

#define SIMULATION_MAX_PHASED 1000000 /* periodic, Bernoulli and bucket sources, in all */
#define SIMULATION_MAX_POOLED 1e15    /* fluid or Poisson copies of one part */

enum ending {
    ENDING_NONE,    /* still running */
    ENDING_CERTAIN, /* the overflow is known without simulating */
    ENDING_PRECISION,
    ENDING_EVENTS,
    ENDING_TIME,
};

/* A figure that nothing was learnt about is NaN. */
struct estimate {
    double load; /* mean rate / capacity */
    double overflow;
    struct interval interval; /* 95% */
    double resolution;        /* where the interval would end if no overflow had been seen */
    double loss;
    double mean_wait; /* seconds; infinite if unstable */
    bool unstable;
    bool unsettled; /* the queue was still filling when measured, so the figures are low */
    uint64_t events;
    double simulated; /* seconds of traffic measured */
    double elapsed;   /* seconds on the clock */
    enum ending ending;
};

/* Unless it ends by time, the estimate depends on neither `threads` nor the machine's speed. */
struct simulation {
    uint64_t seed;
    double precision; /* enough, as the margin of the overflow and of the wait over their values */
    uint64_t events;  /* at least one of these two limits is set; 0 for none */
    double seconds;
    size_t threads; /* at least 1 */

    /* Called a few times a second on the caller's thread; or NULL. */
    void (*progress)(const struct simulation *simulation, const struct estimate *so_far);
};

/* Fails if the mix is beyond the limits above and its answer is not certain. */
bool simulate(const struct simulation *simulation, const struct link_spec *link,
              const struct connections *connections, size_t n, struct estimate *estimate,
              struct error *error);

struct experiment;
struct profile;

/* Fails if the sources are beyond the limits above. */
bool simulation_check_size(const struct profile *profile, struct error *error);

/* The events to plan for, if each takes `cost` times as long as one of a plain link. */
double simulation_budget(const struct simulation *simulation, double cost);

/* Sets the figures that are certain for an overloaded queue. */
void estimate_set_unstable(struct estimate *estimate);

/*
 * Runs and weighs the blocks of any experiment, with a profile and an estimate for each of its
 * gauges. Leaves the loads 0. Progress is shown for the gauge with the most overflow.
 */
bool simulate_experiment(const struct simulation *simulation, const struct experiment *experiment,
                         const struct profile *profiles, struct estimate *estimates,
                         struct error *error);

#endif
