#include "lib/solve/fluid/spectrum.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/fluid/band.h"
#include "lib/solve/fluid/kronecker.h"

/* At a load of 1 two eigenvectors coincide, so the load is moved this far from it. */
#define CRITICAL 1e-9
/* Coefficients that exceed the boundary values by more than this factor cancel too many digits. */
#define MAX_GROWTH 1e5
/* Smaller entries of a unit vector become 0, since subnormal numbers slow LAPACK down. */
#define NEGLIGIBLE 1e-100

static struct spectrum *spectrum_new(size_t most)
{
    struct spectrum *spectrum = xmalloc(sizeof *spectrum + most * sizeof *spectrum->terms);

    spectrum->n = 0;
    return spectrum;
}

double spectrum_tail(const struct spectrum *spectrum, double bits)
{
    double sum = 0;

    for (size_t i = 0; i < spectrum->n; i++)
        sum += spectrum->terms[i].weight * exp(-bits / spectrum->terms[i].length);
    return sum;
}

static size_t first_modulated(const struct product *product)
{
    size_t f = 0;

    while (f + 1 < product->n_factors && product->factors[f].states == 1)
        f++;
    return f;
}

bool product_is_onoff(const struct product *product)
{
    const struct factor *factor = &product->factors[first_modulated(product)];

    return factor->part->states == 2 && factor->states == product->states;
}

/* ln Π |t / (t − tⱼ)| over the other roots, with one logarithm for many factors. */
static double log_lagrange(const struct spectrum *spectrum, size_t k)
{
    double own = spectrum->terms[k].length, inverse = 1 / own, sum = 0, run = 1;

    for (size_t j = 0; j < spectrum->n; j++) {
        run *= j == k ? 1 : fabs(own - spectrum->terms[j].length) * inverse;
        if (run < 1e-200 || run > 1e200) {
            sum += log(run);
            run = 1;
        }
    }
    return -sum - log(run);
}

/*
 * Anick, Mitra and Sondhi's coefficients: P(all on) × Π t/(t − tⱼ) × the eigenvector's sum over its
 * entry for all on. The signs of the last two agree, so every term is positive.
 */
struct spectrum *spectrum_of_onoff(const struct product *product, double capacity)
{
    size_t f = first_modulated(product);
    const struct factor *factor = &product->factors[f];
    size_t on = factor->part->rates[1] > factor->part->rates[0];
    struct spectrum *spectrum = spectrum_new(product->n);
    struct modes modes = modes_new(product, capacity);

    for (size_t state = 0; state < product->n; state++) {
        const double *counts = product->occupancy + state * product->width + factor->offset;
        double log_weight = factor->count * log(factor->part->stationary[on]) / 2;
        if (drift_direction(product->rates[state], capacity) <= 0)
            continue;
        spectrum->terms[spectrum->n].length = modes_root(&modes, state);
        for (size_t i = 0; i < 2; i++) {
            double ratio = modes_overlap(&modes, f, i) / modes.bases[f].vectors[i][on];
            log_weight += counts[i] > 0 ? counts[i] * log(fabs(ratio)) : 0;
        }
        spectrum->terms[spectrum->n++].weight = log_weight;
    }
    for (size_t k = 0; k < spectrum->n; k++)
        spectrum->terms[k].weight = exp(spectrum->terms[k].weight + log_lagrange(spectrum, k));
    modes_clear(&modes);
    return spectrum;
}

/*
 * The states that fill come first, then those that drain, each with its term. Vectors are scaled by
 * √(|drift| / π), in which the boundary conditions are well conditioned.
 */
struct expansion {
    const struct product *product;
    size_t n, up;
    size_t *states;
    double *scales;   /* √|drift| */
    double *boundary; /* G at an empty buffer where it fills, and at a full one where it drains */
    double *lengths;  /* the roots */
    double *weights;  /* the sum of each vector, unscaled */
    double *vectors;  /* n × n, a unit row for each term */
};

static void list_states(struct expansion *expansion, double capacity, int direction)
{
    const struct product *product = expansion->product;

    for (size_t state = 0; state < product->n; state++) {
        if (drift_direction(product->rates[state], capacity) != direction)
            continue;
        double scale = sqrt(fabs(product->rates[state] - capacity));
        if (direction > 0)
            expansion->boundary[expansion->n] = scale * exp(product->log_stationary[state] / 2);
        expansion->scales[expansion->n] = scale;
        expansion->states[expansion->n++] = state;
    }
}

static double length_of(const double *vector, size_t n)
{
    double squares = 0;

    for (size_t i = 0; i < n; i++)
        squares += vector[i] * vector[i];
    return sqrt(squares);
}

static double unless_negligible(double value)
{
    return fabs(value) < NEGLIGIBLE ? 0 : value;
}

static bool find_terms(struct expansion *expansion, double capacity)
{
    const struct product *product = expansion->product;
    struct modes modes = modes_new(product, capacity);
    struct kronecker *kronecker = kronecker_new(product);
    double *whole = xcalloc(product->n, sizeof *whole);
    size_t n = expansion->n;
    bool sound = true;

    for (size_t k = 0; k < n && sound; k++) {
        double *row = expansion->vectors + k * n, weight = 1;
        expansion->lengths[k] = modes_root(&modes, expansion->states[k]);
        if (isinf(expansion->lengths[k])) {
            for (size_t state = 0; state < product->n; state++)
                whole[state] = exp(product->log_stationary[state] / 2);
        } else {
            sound = kronecker_vector(kronecker, &modes, expansion->states[k], whole);
            weight = modes_weight(&modes, expansion->states[k]);
        }
        for (size_t i = 0; i < n; i++)
            row[i] = unless_negligible(whole[expansion->states[i]]) * expansion->scales[i];
        double shrink = 1 / length_of(row, n);
        for (size_t i = 0; i < n; i++)
            row[i] *= shrink;
        expansion->weights[k] = weight * shrink;
    }
    free(whole);
    kronecker_free(kronecker);
    modes_clear(&modes);
    return sound;
}

/*
 * The coefficients of the first n terms. Each term is 1 at the end of the buffer that it falls away
 * from, so that nothing overflows. NULL if they cancel.
 */
static double *fit_boundary(const struct expansion *expansion, size_t n, double buffer,
                            double most_growth)
{
    double *matrix = xcalloc(n * n + 1, sizeof *matrix);
    double *coefficients = xmemdup(expansion->boundary, (n + 1) * sizeof *coefficients);

    for (size_t k = 0; k < n; k++) {
        double across = exp(-buffer / fabs(expansion->lengths[k]));
        for (size_t i = 0; i < n; i++) {
            bool own_end = (k < expansion->up) == (i < expansion->up);
            double entry = expansion->vectors[k * expansion->n + i];
            matrix[k * n + i] = own_end ? entry : unless_negligible(entry * across);
        }
    }
    divide_right(1, n, matrix, (struct block_view){coefficients, n});
    free(matrix);
    if (length_of(coefficients, n) <= most_growth * length_of(expansion->boundary, n))
        return coefficients;
    free(coefficients);
    return NULL;
}

static bool find_tail(const struct expansion *expansion, double growth, struct spectrum **spectrum)
{
    double *coefficients = fit_boundary(expansion, expansion->up, 0, growth);

    if (!coefficients)
        return false;
    *spectrum = spectrum_new(expansion->up);
    (*spectrum)->n = expansion->up;
    for (size_t k = 0; k < expansion->up; k++) {
        (*spectrum)->terms[k].weight = coefficients[k] * expansion->weights[k];
        (*spectrum)->terms[k].length = expansion->lengths[k];
    }
    free(coefficients);
    return true;
}

/* A state loses its drift × G at the full buffer, and drift × G = boundary × the scaled G. */
static bool find_loss(const struct expansion *expansion, double buffer, double growth, double *lost)
{
    double *coefficients = fit_boundary(expansion, expansion->n, buffer, growth);

    if (!coefficients)
        return false;
    for (size_t k = 0; k < expansion->n; k++) {
        const double *row = expansion->vectors + k * expansion->n;
        double full =
            coefficients[k] * (k < expansion->up ? exp(-buffer / expansion->lengths[k]) : 1);
        for (size_t i = 0; i < expansion->up; i++)
            lost[expansion->states[i]] += full * row[i] * expansion->boundary[i];
    }
    free(coefficients);
    return true;
}

bool spectrum_solve(const struct product *product, double capacity, double buffer,
                    struct spectrum **spectrum, double *lost)
{
    size_t n = product->n;
    struct expansion expansion = {.product = product,
                                  .states = xcalloc(n, sizeof(size_t)),
                                  .scales = xcalloc(n, sizeof(double)),
                                  .boundary = xcalloc(n + 1, sizeof(double)),
                                  .lengths = xcalloc(n, sizeof(double)),
                                  .weights = xcalloc(n, sizeof(double)),
                                  .vectors = xcalloc(n * n, sizeof(double))};

    if (!spectrum && fabs(product->mean / capacity - 1) < CRITICAL)
        capacity = product->mean * (1 - CRITICAL);
    list_states(&expansion, capacity, 1);
    expansion.up = expansion.n;
    list_states(&expansion, capacity, -1);

    /* Near a load of 1 the two slowest terms are rightly large and opposed. */
    double growth = MAX_GROWTH + 100 / fabs(product->mean / capacity - 1);
    bool solved = find_terms(&expansion, capacity) && find_loss(&expansion, buffer, growth, lost) &&
                  (!spectrum || find_tail(&expansion, MAX_GROWTH, spectrum));
    free(expansion.states);
    free(expansion.scales);
    free(expansion.boundary);
    free(expansion.lengths);
    free(expansion.weights);
    free(expansion.vectors);
    return solved;
}
