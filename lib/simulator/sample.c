#include "lib/simulator/sample.h"

#include <math.h>

#define Z 1.959964 /* the normal distribution's 97.5% point */
#define FEWEST 5

void sample_add(struct sample *sample, double x)
{
    double deviation = x - sample->mean;

    sample->least = sample->n > 0 ? fmin(sample->least, x) : x;
    sample->most = sample->n > 0 ? fmax(sample->most, x) : x;
    sample->n++;
    sample->mean += deviation / sample->n;
    sample->squares += deviation * (x - sample->mean);
}

double sample_margin(const struct sample *sample)
{
    double freedom = sample->n - 1;

    if (sample->n < FEWEST)
        return INFINITY;
    /* Student's 97.5% point in powers of 1 / freedom, within 0.2% from 4 up. */
    double t = Z + (2.372 + (2.823 + 2.556 / freedom) / freedom) / freedom;
    return t * sqrt(sample->squares / freedom / sample->n);
}

/* Wilson and Hilferty's cube: the point of a gamma distribution that matches the normal's z. */
static double gamma_point(double mean, double deviation, double z)
{
    if (mean <= 0)
        return 0;
    double third = deviation / mean / 3;
    return mean * pow(fmax(1 - third * third + z * third, 0), 3);
}

/*
 * Fay and Feuer's gamma interval for a sum of rare events with weights: the upper end is that of a
 * sample with one more event, of the largest weight. With none seen it is 3.7 such events.
 */
static struct interval gamma_interval(double mean, double deviation, double weight)
{
    return (struct interval){gamma_point(mean, deviation, -Z),
                             fmin(gamma_point(mean + weight, hypot(deviation, weight), Z), 1)};
}

struct interval sample_fraction_interval(const struct sample *sample, double unseen)
{
    double mean = fmin(sample->mean, 1), deviation = sample_margin(sample) / Z;

    if (isinf(deviation))
        return (struct interval){0, 1};
    if (mean <= 0.5)
        return gamma_interval(mean, deviation, fmax(unseen, sample->most - mean) / sample->n);

    /* Here the rare events are the times without. */
    struct interval rest =
        gamma_interval(1 - mean, deviation, fmax(unseen, mean - sample->least) / sample->n);
    return (struct interval){1 - rest.high, 1 - rest.low};
}
