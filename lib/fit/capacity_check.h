/*
 * The capacity check: how well a model predicts the queueing of the data that it was fitted to.
 *
 * It works out the capacity that N copies of the traffic need, for a grid of source counts N and
 * buffers, by the many-sources asymptotic. It does so once from the data's own histograms and once
 * from the model. A model is safe if it never needs less than the data.
 *
 * Λ(s, t) = ln E[exp(s × the bits sent in a time t)] is the cumulant generating function.
 */
#ifndef LIB_FIT_CAPACITY_CHECK_H
#define LIB_FIT_CAPACITY_CHECK_H

#include "lib/fit/scales.h"
#include "lib/fit/superposition.h"

/* The sizes of the grids in capacity_check.c. Each step of tuning evaluates all of them. */
#define CHECK_S_VALUES 20
#define CHECK_SOURCE_COUNTS 6
#define CHECK_BUFFERS 6

/* Λ(s, t) − s × the data's mean over t, by time scale and value of s. */
struct cumulant_table {
    double at[SCALES_MAX][CHECK_S_VALUES];
};

struct capacity_check {
    const struct scales *scales;
    double connections;      /* that sent the data together; a model describes one of them */
    struct cumulant_table s; /* the values of s themselves */
    double needs[CHECK_SOURCE_COUNTS][CHECK_BUFFERS]; /* bits a frame, for each copy of the data */
};

/* Sums up ln(the capacity that the model needs / that which the data needs) over the grid. */
struct capacity_error {
    double lowest; /* below 0, the model admits too many somewhere */
    double cost;   /* the root mean square, in which values below 0 weigh far more */
};

/* Borrows `scales`, whose mean is above 0. */
void capacity_check_init(struct capacity_check *check, const struct scales *scales,
                         double connections);

struct capacity_error capacity_check_model(const struct capacity_check *check,
                                           const struct superposition *model);

/* Raises the model until it needs no less than the data. False if that takes far too much. */
bool capacity_check_raise(const struct capacity_check *check, struct superposition *model);

/* Lowers the cost by a coordinate descent on each chain's variance, skewness and decay. */
void capacity_check_tune(const struct capacity_check *check, struct superposition *model);

#endif
