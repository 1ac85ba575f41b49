/*
 * What can be told about a population on a link without simulating it: the cases whose answer is
 * certain, and rough sizes from which to choose the length of a run.
 */
#ifndef LIB_SIMULATOR_PROFILE_H
#define LIB_SIMULATOR_PROFILE_H

#include "lib/model/link.h"
#include "lib/simulator/group.h"

struct profile {
    double mean;   /* bit/s */
    double slack;  /* bit/s: the capacity less the mean */
    double events; /* a second */
    double setup;  /* the work of one start, counted in events */
    double phased; /* copies that each take memory */
    double pooled; /* copies in the largest pooled group */
    double memory; /* seconds for which a backlog is felt, roughly; may be infinite */
    double cycle;  /* seconds after which the traffic repeats exactly, or infinity */
    bool unstable; /* the backlog grows without bound */
    bool never_queues;
    bool never_overflows;
};

struct profile profile_of(const struct population *population, const struct link_spec *link);

/* Bits² a second, in the long run, that one copy's changes of state add to what it sends. */
double part_burst_variance(const struct part *part);

#endif
