#include "lib/solve/poisson/modes.h"

#include <lapacke.h>
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

/* Where the dense problem's root 0 is moved to, so that it cannot blur a root beside it. */
#define MOVED_ROOT 7.3

struct approximant approximant_of(struct pade order)
{
    double n = order.n, m = order.m, above = 1;
    struct approximant r = {.order = order,
                            .degree = order.n > order.m ? order.n - 1 : order.m,
                            .scale = fmax(1, 0.75 * (n + m)),
                            .d = {1}};

    for (unsigned k = 0; k < order.n || k < order.m; k++) {
        double step = r.scale / ((n + m - k) * (k + 1));
        above *= -(n - k) * step;
        r.d[k + 1] = r.d[k] * (m - k) * step;
        r.g[k] = (r.d[k + 1] - above) / r.scale;
    }
    return r;
}

double complex polynomial_at(const double *coefficients, double complex t, double complex *slope)
{
    double complex value = 0, derivative = 0;

    for (size_t k = PADE_MAX_ORDER + 1; k-- > 0;) {
        derivative = derivative * t + value;
        value = value * t + coefficients[k];
    }
    if (slope)
        *slope = derivative;
    return value;
}

double complex *mmpp_spectrum_add(struct spectrum *spectrum, double complex z)
{
    if (cimag(z) < 0)
        return NULL;
    struct mode *mode = &spectrum->list[spectrum->count++];
    *mode = (struct mode){z, xcalloc(spectrum->mmpp->n, sizeof *mode->shape)};
    return mode->shape;
}

/*
 * The unknowns of one size in one state are φ tˡ/D(t) for l < m, from `first` on. `flow` is the
 * left null vector: the net flow of work, which is 0 in every other mode.
 */
static void enter_size(const struct spectrum *spectrum, size_t state, size_t k, size_t first,
                       double *matrix, double *flow)
{
    const struct mmpp *mmpp = spectrum->mmpp;
    const struct approximant *r = &spectrum->approximant;
    size_t size = mmpp->n + spectrum->conditions, m = r->order.m, last = first + m - 1;
    double rate = mmpp->arrivals[state * mmpp->n_sizes + k], step = r->scale / mmpp->sizes[k];
    double quotient = r->g[m] / r->d[m], work = rate * mmpp->sizes[k];

    flow[state] -= work * quotient;
    for (size_t l = 0; l < m; l++) {
        flow[first + l] = -work * (r->g[l] - quotient * r->d[l]);
        matrix[last + (first + l) * size] = -step * r->d[l] / r->d[m];
        if (l + 1 < m)
            matrix[first + l + (first + l + 1) * size] = step;
    }
    if (m > 0)
        matrix[last + state * size] = step / r->d[m];

    /* z × (this size's part of the flow) moves to the other side of the state's equation. */
    for (size_t l = 0; l + 1 < m; l++)
        matrix[state + (first + l + 1) * size] -= flow[first + l] * step;
    for (size_t l = 0; l < m; l++)
        matrix[state + (first + l) * size] -= flow[last] * matrix[last + (first + l) * size];
    if (m > 0)
        matrix[state + state * size] -= flow[last] * matrix[last + state * size];
}

/* By columns, with the modes as right eigenvectors. */
static double *linearize(const struct spectrum *spectrum)
{
    const struct mmpp *mmpp = spectrum->mmpp;
    const double *logs = mmpp->product.log_stationary;
    size_t n = mmpp->n, size = n + spectrum->conditions, first = n;
    double *matrix = xcalloc(size * size, sizeof *matrix), *flow = xcalloc(size, sizeof *flow);
    double norm = 0;

    for (const struct mmpp_move *move = mmpp->moves; move < mmpp->moves + mmpp->n_moves; move++)
        matrix[move->to + move->from * size] -=
            move->rate * exp((logs[move->from] - logs[move->to]) / 2);
    for (size_t i = 0; i < n; i++) {
        size_t own = first;
        matrix[i + i * size] += mmpp->leaving[i];
        flow[i] = 1;
        for (size_t k = 0; k < mmpp->n_sizes; k++) {
            if (mmpp->arrivals[i * mmpp->n_sizes + k] == 0)
                continue;
            enter_size(spectrum, i, k, first, matrix, flow);
            first += spectrum->approximant.degree;
        }
        for (size_t j = 0; j < size; j++)
            matrix[i + j * size] /= flow[i];
        flow[i] *= spectrum->root[i];
        for (size_t j = own; j < first; j++)
            flow[j] *= spectrum->root[i];
    }
    for (size_t i = 0; i < size; i++)
        norm += flow[i] * flow[i];
    for (size_t j = 0; j < size; j++) {
        for (size_t i = 0; i < size; i++)
            matrix[i + j * size] += MOVED_ROOT * flow[i] * flow[j] / norm;
    }
    free(flow);
    return matrix;
}

static void take_vectors(struct spectrum *spectrum, const double *real, const double *imaginary,
                         const double *vectors)
{
    size_t n = spectrum->mmpp->n, size = n + spectrum->conditions, moved = 0;

    for (size_t j = 1; j < size; j++) {
        if (hypot(real[j] - MOVED_ROOT, imaginary[j]) <
            hypot(real[moved] - MOVED_ROOT, imaginary[moved]))
            moved = j;
    }
    for (size_t j = 0; j < size; j++) {
        double complex *shape =
            j == moved ? NULL : mmpp_spectrum_add(spectrum, real[j] + I * imaginary[j]);
        for (size_t i = 0; shape && i < n; i++)
            shape[i] =
                vectors[j * size + i] + (imaginary[j] > 0 ? I * vectors[(j + 1) * size + i] : 0);
    }
}

static bool find_dense(struct spectrum *spectrum)
{
    size_t size = spectrum->mmpp->n + spectrum->conditions;
    lapack_int order = (lapack_int)size;
    double *matrix = linearize(spectrum), *values = xcalloc(size * (size + 2), sizeof *values);
    bool found = true;

    for (size_t i = 0; i < size * size; i++)
        found = found && isfinite(matrix[i]);
    found = found && LAPACKE_dgeev(LAPACK_COL_MAJOR, 'N', 'V', order, matrix, order, values,
                                   values + size, NULL, 1, values + 2 * size, order) == 0;
    if (found)
        take_vectors(spectrum, values, values + size, values + 2 * size);
    free(matrix);
    free(values);
    return found;
}

static int by_real_part(const void *a, const void *b)
{
    double x = creal(((const struct mode *)a)->z), y = creal(((const struct mode *)b)->z);

    return (x > y) - (x < y);
}

bool mmpp_spectrum_find(struct spectrum *spectrum, const struct mmpp *mmpp, struct pade order,
                        bool split)
{
    size_t n = mmpp->n, found = 0;

    *spectrum = (struct spectrum){
        .mmpp = mmpp, .approximant = approximant_of(order), .root = xcalloc(n, sizeof(double))};
    for (size_t i = 0; i < n * mmpp->n_sizes; i++)
        spectrum->conditions += mmpp->arrivals[i] > 0 ? spectrum->approximant.degree : 0;
    spectrum->list = xcalloc(n + spectrum->conditions, sizeof *spectrum->list);
    double complex *steady = mmpp_spectrum_add(spectrum, 0);
    for (size_t i = 0; i < n; i++) {
        double log_root = mmpp->product.log_stationary[i] / 2;
        steady[i] = spectrum->root[i] = log_root > -230 ? exp(log_root) : 0;
    }
    if (!(split ? mmpp_spectrum_find_split(spectrum) : find_dense(spectrum)))
        return false;
    for (size_t j = 0; j < spectrum->count; j++)
        found += cimag(spectrum->list[j].z) > 0 ? 2 : 1;
    qsort(spectrum->list, spectrum->count, sizeof *spectrum->list, by_real_part);
    return found == n + spectrum->conditions;
}

void mmpp_spectrum_clear(struct spectrum *spectrum)
{
    for (size_t j = 0; j < spectrum->count; j++)
        free(spectrum->list[j].shape);
    free(spectrum->list);
    free(spectrum->root);
}
