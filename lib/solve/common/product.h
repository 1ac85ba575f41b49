/*
 * A mix as one Markov chain, the product of its sources' chains. Like sources need not be told
 * apart, so they form one factor, whose state is an occupancy: the number of copies in each state
 * of their own chain. N copies of k states then have C(N + k − 1, k − 1) states in place of kᴺ.
 */
#ifndef LIB_SOLVE_COMMON_PRODUCT_H
#define LIB_SOLVE_COMMON_PRODUCT_H

#include "lib/base/units.h"
#include "lib/solve/common/solver.h"

/* All the copies of one part, whichever loads they belong to. */
struct factor {
    const struct part *part; /* borrowed; its own `count` is included in the one below */
    double count;
    double *load_counts; /* the copies in each load of the problem */
    double states;       /* the ways to spread the copies over the part's states */
    size_t offset;       /* of its part's states in a row of `occupancy` */
};

struct product {
    size_t n_factors;
    struct factor *factors;
    double states;    /* may be infinite: check it against a limit before going on */
    double mean, top; /* bit/s: overall, and in the busiest state */
    size_t width;     /* the states of all the factors' parts */

    /*
     * After product_enumerate(). The last factor varies fastest, and the states of a two-state
     * factor are numbered by the copies in its second state.
     */
    size_t n;
    double *occupancy;      /* n × width: the copies in each state of each part */
    double *rates;          /* bit/s */
    double *stationary;     /* may underflow to 0 */
    double *log_stationary; /* does not */
};

/* Quick, whatever the size. The problem's sources must outlive it. */
struct product product_of(const struct queue_problem *problem);
void product_enumerate(struct product *product);
void product_clear(struct product *product);

/* The rest need product_enumerate(). A Bernoulli part moves at probability / slot. */
typedef void move_visitor(void *context, size_t from, size_t to, double rate);
void product_visit_moves(const struct product *product, move_visitor *visit, void *context);

/* n × n by rows, each of which adds up to 0. The caller frees it. */
double *product_generator(const struct product *product);

/* The mean bit/s that one factor, or one load, sends in a state. */
double product_factor_rate(const struct product *product, size_t state, size_t factor);
double product_load_rate(const struct product *product, size_t state, size_t load);

/* The factor that turns a part's transitions into rates a second: 1, or 1/slot if Bernoulli. */
double part_transition_scale(const struct part *part);

/* How often a second one copy leaves a state that it is in. */
double part_leaving_rate(const struct part *part, size_t state);

/* For a message. */
struct quantity format_states(double states);

/* The ways to spread `count` copies over `states` states: C(count + states − 1, states − 1). */
double occupancy_count(double count, size_t states);

/* Steps from (count, 0, ..., 0) through every occupancy, in the states' order. False at the end. */
bool occupancy_next(double *counts, size_t states);

/* An occupancy's place in that order, which does not depend on the copies in state 0. */
size_t occupancy_number(const double *counts, size_t states);

#endif
