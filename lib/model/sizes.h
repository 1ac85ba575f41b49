/*
 * The size L of one arrival, in bits: a packet, one of a mix of packets, or a batch. The other
 * modules get its moments and transforms from here, and so treat one size and a mix alike.
 */
#ifndef LIB_MODEL_SIZES_H
#define LIB_MODEL_SIZES_H

#include "lib/model/arrivals.h"

/* Takes 1 to ARRIVALS_MAX_SIZES sizes with weights above 0, in any order, and sets `packet`. */
void sizes_set(struct arrivals *arrivals, const struct weighted_size *sizes, size_t n);

/* The sizes in rising order. Without a mix there is one, `packet`. */
static inline size_t sizes_count(const struct arrivals *arrivals)
{
    return arrivals->n_sizes ? arrivals->n_sizes : 1;
}

static inline struct weighted_size sizes_at(const struct arrivals *arrivals, size_t index)
{
    return arrivals->n_sizes ? arrivals->sizes[index] : (struct weighted_size){arrivals->packet, 1};
}

static inline double sizes_largest(const struct arrivals *arrivals)
{
    return sizes_at(arrivals, sizes_count(arrivals) - 1).bits;
}

bool sizes_equal(const struct arrivals *a, const struct arrivals *b);

/* E[L²]/E[L]: the mean size of the arrival that a bit is in. 0 for fluid. */
double sizes_biased_mean(const struct arrivals *arrivals);

/* (E[e^(sL)] − 1)/(s E[L]), by pade_factor() for each size. NAN if one is past pade_reach(). */
double sizes_factor(const struct arrivals *arrivals, struct pade order, double s);

/* ln(1 − chance + chance × E[e^(sL)]), for an arrival that comes with that chance. */
double sizes_cumulant(const struct arrivals *arrivals, double chance, double s);

#endif
