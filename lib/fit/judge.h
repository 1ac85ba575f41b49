/*
 * How well a model foretells the queueing of the data that it came from.
 *
 * The judge sizes a range of links for many copies of the traffic by the many-sources asymptote:
 * once with Λ taken from the data's own histograms, and once with the model's.
 */
#ifndef LIB_FIT_JUDGE_H
#define LIB_FIT_JUDGE_H

#include "lib/fit/layers.h"
#include "lib/fit/scales.h"

#define JUDGE_TILTS 20
#define JUDGE_CROWDS 6
#define JUDGE_BUFFERS 6

/* Λ less that of the data's mean, at each scale and at values of s that suit it. */
struct sheet {
    double at[SCALES_MAX][JUDGE_TILTS];
};

struct judge {
    const struct scales *scales;
    double connections; /* that sent the data together; a model is of one */
    struct sheet s;
    double needs[JUDGE_CROWDS][JUDGE_BUFFERS]; /* capacity, for the data */
};

/* Logs of the model's capacity over the data's. */
struct verdict {
    double lowest;
    double cost; /* their root mean square, with those below 0 weighing far more */
};

/* Borrows `scales`, whose mean is above 0. */
void judge_init(struct judge *judge, const struct scales *scales, double connections);

struct verdict judge_layers(const struct judge *judge, const struct layers *layers);

/* Raises layers until the model asks no less than the data. False if that takes far too much. */
bool judge_cover(const struct judge *judge, struct layers *layers);

/* Lowers the verdict's cost by changing each layer's variance, skewness and decay. */
void judge_tune(const struct judge *judge, struct layers *layers);

#endif
