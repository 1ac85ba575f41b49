/* Statistics of independent observations: their mean, and its 95% confidence interval. */
#ifndef LIB_SIMULATOR_SAMPLE_H
#define LIB_SIMULATOR_SAMPLE_H

/* All zeros is the empty sample. */
struct sample {
    double n, mean;
    double squares; /* Σ (x − mean)² */
    double least, most;
};

struct interval {
    double low, high;
};

void sample_add(struct sample *sample, double x);

/* Half the width of Student's 95% interval for the mean. Infinite if there are too few to tell. */
double sample_margin(const struct sample *sample);

/*
 * A 95% interval for the mean of fractions that may be 0 nearly always. It allows for a rare event
 * that has not come up, which would add `unseen` to one observation.
 */
struct interval sample_fraction_interval(const struct sample *sample, double unseen);

#endif
