/* The method `pdf`: N like two-state MMPPs, from the IDC and the histogram. Shah-Heydari 4.4. */
#include <math.h>
#include <stdlib.h>

#include "lib/fit/idc.h"
#include "lib/fit/marginal.h"

#define MOST_SOURCES 16
#define EDGES 80
#define FINE 3         /* steps between a source's two rates */
#define GRID 32        /* values of α that are tried first */
#define HALVINGS 5     /* of the grid's step, around the best of those */
#define EXACT_BELOW 16 /* packets; the Poisson distribution of more is approximated */
#define AS_GOOD 1.2    /* a smaller N wins with up to this many times the least error */

struct edge {
    double at;    /* in mean frames; for Poisson arrivals, a whole number of packets */
    double root;  /* its cube root */
    double below; /* the share of measured frames */
};

struct histogram {
    double packet;
    double variance; /* of the rate, averaged over a frame */
    double kept;     /* the share of the rate's variance that is left by that: 2f(dT)/(dT) */
    size_t n;
    struct edge edges[EDGES];
};

struct match {
    double busy, error;
};

static void fill_histogram(const struct series *series, const struct idc_curve *curve,
                           struct histogram *histogram)
{
    struct marginal marginal = marginal_of(series);
    double low = marginal_quantile(&marginal, 1e-4), high = marginal_quantile(&marginal, 1 - 1e-4);
    double packet = curve->packet * curve->mean;

    for (size_t i = 0; i < EDGES; i++) {
        double bits = low + (high - low) * ((double)i + 0.5) / EDGES;
        double at = packet > 0 ? floor(bits / packet) + 1 : bits / curve->mean;
        if (histogram->n > 0 && at <= histogram->edges[histogram->n - 1].at)
            continue;
        histogram->edges[histogram->n++] = (struct edge){
            at, cbrt(at), marginal_below(&marginal, packet > 0 ? (at - 0.5) * packet : bits)};
    }
    free(marginal.sorted);
}

/* Adds weight × P(a Poisson count is below the edge), for many packets by Wilson and Hilferty. */
static void add_poisson(const struct histogram *histogram, double mean, double weight,
                        double *below)
{
    double root = cbrt(mean), term = exp(-mean), sum = 0;
    unsigned k = 0;

    for (size_t i = 0; i < histogram->n; i++) {
        const struct edge *edge = &histogram->edges[i];
        if (edge->at <= EXACT_BELOW) {
            while (k < edge->at) {
                sum += term;
                term *= mean / ++k;
            }
        } else {
            double z = 3 * sqrt(edge->at) * (root / edge->root - 1 + 1 / (9 * edge->at));
            sum = fabs(z) < 4.5 ? erfc(z * M_SQRT1_2) / 2 : z < 0;
        }
        below[i] += weight * sum;
    }
}

static void add_level(const struct histogram *histogram, double rate, double weight, double *below)
{
    if (histogram->packet > 0) {
        add_poisson(histogram, rate / histogram->packet, weight, below);
        return;
    }
    for (size_t i = 0; i < histogram->n; i++)
        below[i] += rate < histogram->edges[i].at ? weight : 0;
}

/*
 * One source's frame, as shares of the values 0, 1/steps ... 1 between its two rates. With one step
 * this is (4.9), which leaves out changes of state within a frame; more steps give those frames a
 * place between the peaks. Returns the variance.
 */
static double share_frames(const struct histogram *histogram, double busy, unsigned steps,
                           double *shares)
{
    double changing = busy * (1 - busy) * fmin(1 - histogram->kept, 0.4);
    double between = steps > 1 ? 6 * changing * steps / (steps * steps - 1) : 0;

    for (unsigned i = 1; i < steps; i++)
        shares[i] = between;
    shares[0] = 1 - busy - between * (steps - 1) / 2;
    shares[steps] = busy - between * (steps - 1) / 2;
    return busy * (1 - busy) - (steps > 1 ? changing : 0);
}

/* (4.12): the share of frames below each edge, for a sum that has the histogram's variance. */
static void predict(const struct histogram *histogram, unsigned sources, double busy,
                    unsigned steps, double *below)
{
    double one[FINE + 1], all[FINE * MOST_SOURCES + 1] = {1};
    double apart = sqrt(histogram->variance / sources / share_frames(histogram, busy, steps, one));

    for (unsigned source = 1; source <= sources; source++) {
        for (unsigned i = source * steps + 1; i-- > 0;) {
            all[i] *= one[0];
            for (unsigned j = 1; j <= steps && j <= i; j++)
                all[i] += all[i - j] * one[j];
        }
    }
    for (unsigned i = 0; i <= sources * steps; i++) {
        double rate = 1 + apart * ((double)i / steps - sources * busy);
        if (all[i] > 1e-6)
            add_level(histogram, fmax(rate, 0), all[i], below);
    }
}

/*
 * The squared error of the bins' square roots, which all err alike, so that the tail has its say.
 * A fluid has few rates, which no histogram looks like: its error is in the shares below the edges.
 */
static double mismatch(const struct histogram *histogram, unsigned sources, double busy,
                       unsigned steps)
{
    double below[EDGES] = {0}, error = 0, model_before = 0, measured_before = 0;

    predict(histogram, sources, busy, steps, below);
    for (size_t i = 0; i <= histogram->n; i++) {
        double model = i < histogram->n ? below[i] : 1;
        double measured = i < histogram->n ? histogram->edges[i].below : 1;
        double miss = histogram->packet > 0
                          ? sqrt(fmax(model - model_before, 0)) - sqrt(measured - measured_before)
                          : sqrt(fmax(1 - model, 0)) - sqrt(1 - measured);
        error += miss * miss;
        model_before = model;
        measured_before = measured;
    }
    return error;
}

/* Evenly spaced places give values of α that crowd towards 0 and `most`. */
static double busy_at(double place, double most)
{
    return most * (1 - cos(M_PI * place / GRID)) / 2;
}

static struct match match_busy(const struct histogram *histogram, unsigned sources, double variance)
{
    double most = fmin(most_busy(1.0 / sources, variance / sources), 1 - 1e-6);
    double best = GRID, least = INFINITY;

    for (int place = 1; place <= GRID; place++) {
        double error = mismatch(histogram, sources, busy_at(place, most), 1);
        if (error < least) {
            least = error;
            best = place;
        }
    }
    least = mismatch(histogram, sources, busy_at(best, most), FINE);
    for (int halving = 0; halving <= HALVINGS; halving++) {
        double centre = best;
        for (int side = -1; side <= 1; side += 2) {
            double place = centre + ldexp(side, -halving);
            double error = mismatch(histogram, sources, busy_at(place, most), FINE);
            if (error < least) {
                least = error;
                best = place;
            }
        }
    }
    return (struct match){busy_at(best, most), least};
}

/* The smallest N that is about as good as any. All are tried, as the error may dip by chance. */
static struct minisource match_histogram(const struct histogram *histogram, struct modulation whole)
{
    struct match matches[MOST_SOURCES + 1];
    double least = INFINITY;
    unsigned n;

    for (n = 1; n <= MOST_SOURCES; n++) {
        matches[n] = match_busy(histogram, n, whole.variance);
        least = fmin(least, matches[n].error);
    }
    for (n = 1; n < MOST_SOURCES && matches[n].error > AS_GOOD * least;)
        n++;
    return (struct minisource){{whole.variance / n, whole.decay}, 1.0 / n, matches[n].busy, n};
}

bool fit_pdf(const struct fit_input *input, struct fit *fit, struct error *error)
{
    struct idc_curve curve;

    fit->method = METHOD_PDF;
    if (!idc_measure(input, &curve, fit, error))
        return false;
    if (idc_is_flat(&curve))
        return idc_build(&curve, NULL, 0, fit, error);

    struct modulation whole = idc_match(&curve, fit);
    struct histogram histogram = {
        .packet = curve.packet,
        .variance = fmax(curve.at[0].idc - curve.packet, modulation_idc(whole, 1) / 2),
        .kept = modulation_idc(whole, 1) / whole.variance,
    };
    fill_histogram(input->series, &curve, &histogram);
    struct minisource part = match_histogram(&histogram, whole);
    return idc_build(&curve, &part, 1, fit, error);
}
