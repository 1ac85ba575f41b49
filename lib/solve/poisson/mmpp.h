/*
 * A Poisson mix as one MMPP. Work is counted in largest packets, and time in ticks, which are their
 * service times, so that the capacity is 1.
 */
#ifndef LIB_SOLVE_POISSON_MMPP_H
#define LIB_SOLVE_POISSON_MMPP_H

#include "lib/solve/common/product.h"

/* Packet sizes in a mix: room for two classes that each have the most. Each size adds modes. */
#define MMPP_MAX_SIZES ((size_t)2 * ARRIVALS_MAX_SIZES)

struct mmpp_move {
    size_t from, to;
    double rate;
};

struct mmpp {
    const struct queue_problem *problem; /* borrowed */
    struct product product;
    double packet, tick; /* bits and seconds */
    double load, buffer;
    size_t n_sizes;
    double sizes[MMPP_MAX_SIZES];
    double *packets_per_bit; /* factors × n_sizes: packets a tick for each bit/s that the factor
                                sends */

    /* After mmpp_enumerate(). Rates are for a tick. */
    size_t n;
    double *arrivals; /* n × n_sizes */
    double *packets;  /* of all sizes */
    double *work;
    double *leaving;
    double top_packets, event_rate; /* the most packets, and the most events, in any state */
    size_t n_moves, moves_capacity;
    struct mmpp_move *moves;
};

/* Quick, whatever the number of states. Fails, with nothing to clear, on any other kind of mix. */
bool mmpp_init(struct mmpp *mmpp, const struct queue_problem *problem, struct error *error);
void mmpp_enumerate(struct mmpp *mmpp);
void mmpp_clear(struct mmpp *mmpp);

/* The rate of a load in a state, over its mean rate. The load n_loads is the whole mix. */
double mmpp_weight(const struct mmpp *mmpp, size_t state, size_t load);

/*
 * One step of uniformization: out = (event_rate × I + Q − Λ) x, with Λ for the packet rates and x
 * of n × columns by rows. No term is negative, so nothing cancels.
 */
void mmpp_uniformize(const struct mmpp *mmpp, const double *x, size_t columns, double *out);

/* How many terms of a Poisson distribution leave out less than `fraction` of it. */
size_t poisson_terms(double mean, double fraction);

/* The approximant that the problem or its classes ask for, or (0, 0). Fails if they differ. */
bool mmpp_asked_order(const struct queue_problem *problem, struct pade *order, struct error *error);

/* Per bit, for a stable mix: the θ at which the effective bandwidths fill the capacity. */
double mmpp_decay(const struct product *product, double capacity, struct pade order);

#endif
