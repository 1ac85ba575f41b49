/*
 * A model as a mean and independent two-state layers, each known by its cumulants. In this form it
 * can be divided among connections, or given more variance, and stay a source.
 */
#ifndef LIB_FIT_LAYERS_H
#define LIB_FIT_LAYERS_H

#include "lib/model/source.h"

#define LAYERS_MAX 32
#define LAYER_FASTEST 0.15 /* a time constant, in frames; to the samples that is white noise */

struct layer {
    double decay;    /* of its correlation, a second: the sum of its two transition rates */
    double variance; /* of its rate; may be 0 */
    double skewness;
    double copies;
};

struct layers {
    double mean; /* bit/s */
    struct arrivals arrivals;
    size_t n;
    struct layer at[LAYERS_MAX];
};

/* False unless every part has one or two states, and they are not too many. */
bool layers_from_source(struct layers *layers, const struct source *source);
bool layers_to_source(const struct layers *layers, struct source *source, struct error *error);

/* The mean rate that the layers leave over. Below 0 they are no source. */
double layers_base(const struct layers *layers);

/* Makes them one, if need be, by rarer and higher bursts with the same variance. */
void layers_make_room(struct layers *layers);

/* Λ of all its copies, less that of their mean rate. */
double layer_cumulant(const struct layer *layer, double s, double t);

#endif
