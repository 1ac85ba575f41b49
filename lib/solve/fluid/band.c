#include "lib/solve/fluid/band.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* The product of two smaller numbers would be subnormal, which is slow. */
#define TINY 1e-150
/* A chance of passing through a band that is below the rounding error of 1. */
#define NOTHING_PASSES 1e-17
/* 2²⁰⁰ times the thinnest band is past any buffer, so this only guards against a loop. */
#define MAX_DOUBLINGS 200

void add_product(size_t rows, size_t inner, size_t columns, struct block_view a,
                 struct block_view b, struct block_view c)
{
    if (rows == 0 || inner == 0 || columns == 0)
        return;
    if (rows == 1)
        cblas_dgemv(CblasRowMajor, CblasTrans, inner, columns, 1, b.first, b.stride, a.first, 1, 1,
                    c.first, 1);
    else
        cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, rows, columns, inner, 1, a.first,
                    a.stride, b.first, b.stride, 1, c.first, c.stride);
}

void divide_right(size_t rows, size_t n, double *a, struct block_view b)
{
    if (rows == 0 || n == 0)
        return;
    lapack_int *pivots = xcalloc(n, sizeof *pivots);
    /* Read by columns, this is aᵀ xᵀ = bᵀ. */
    if (LAPACKE_dgesv_work(LAPACK_COL_MAJOR, n, rows, a, n, pivots, b.first, b.stride) != 0)
        b.first[0] = NAN;
    free(pivots);
}

void flush_tiny(double *values, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (fabs(values[i]) < TINY)
            values[i] = 0;
    }
}

static double outflow(const struct flow *flow, size_t state, size_t remaining)
{
    const double *row = flow->rates + state * (flow->n + 1);
    double sum = row[flow->n];

    for (size_t j = 0; j < remaining; j++)
        sum += j == state ? 0 : row[j];
    return sum;
}

double flow_outflow(const struct flow *flow, size_t state)
{
    return outflow(flow, state, flow->moving);
}

/* Grassmann, Taksar and Heyman's elimination. Column z is left with the time spent in z. */
void flow_censor(struct flow *flow)
{
    size_t n = flow->n;

    for (size_t z = n; z-- > flow->moving;) {
        const double *gone = flow->rates + z * (n + 1);
        double leaving = outflow(flow, z, z);
        for (size_t i = 0; i <= z; i++) {
            double *row = flow->rates + (i < z ? i : n) * (n + 1);
            if (row[z] == 0)
                continue;
            row[z] = leaving > 0 ? row[z] / leaving : 0;
            for (size_t j = 0; j < z; j++)
                row[j] += row[z] * gone[j];
            row[n] += row[z] * gone[n];
        }
    }
}

void flow_expand(const struct flow *flow, double *flux)
{
    size_t n = flow->n;

    for (size_t i = 0; i < flow->moving; i++)
        flux[i] /= flow->speeds[i];
    for (size_t z = flow->moving; z < n; z++) {
        flux[z] = flow->rates[n * (n + 1) + z];
        for (size_t i = 0; i < z; i++)
            flux[z] += flux[i] * flow->rates[i * (n + 1) + z];
    }
}

/* Scales each row to add up to 1. A rounding error would otherwise double with every doubling. */
static void conserve(struct band *band)
{
    size_t size = band->n + 1;

    for (double *row = band->exits; row < band->exits + band->n * size; row += size) {
        double sum = 0;
        for (size_t j = 0; j < size; j++)
            sum += row[j];
        for (size_t j = 0; j < size; j++)
            row[j] /= sum;
    }
    flush_tiny(band->exits, size * size);
}

/* The trapezoidal rule, (I + hA/2)(I − hA/2)⁻¹ with A = W/|d|: Akar (3.20), for both directions. */
static struct band band_thin(const struct flow *flow, double bits)
{
    size_t n = flow->moving, size = n + 1, stride = flow->n + 1;
    struct band band = {n, flow->up, xcalloc(size * size, sizeof(double))};
    double *implicit = xcalloc(size * size, sizeof *implicit);

    for (size_t i = 0; i < n; i++) {
        double half = bits / 2 / flow->speeds[i];
        for (size_t j = 0; j < size; j++) {
            double rate =
                j == i ? -flow_outflow(flow, i) : flow->rates[i * stride + (j < n ? j : flow->n)];
            band.exits[i * size + j] = (i == j) + half * rate;
            implicit[i * size + j] = (i == j) - half * rate;
        }
        band.exits[n * size + i] = bits * flow->rates[flow->n * stride + i];
    }
    implicit[size * size - 1] = 1;
    divide_right(size, size, implicit, (struct block_view){band.exits, size});
    free(implicit);
    conserve(&band);
    return band;
}

static struct block_view view(double *matrix, size_t stride, size_t row, size_t column)
{
    return (struct block_view){matrix + row * stride + column, stride};
}

static void add_block(size_t rows, size_t columns, struct block_view from, struct block_view to)
{
    for (size_t i = 0; i < rows; i++) {
        for (size_t j = 0; j < columns; j++)
            to.first[i * to.stride + j] += from.first[i * from.stride + j];
    }
}

/*
 * The flux between two stacked bands. With X and Y for what comes straight through the lower and
 * the upper, up = X + down × the lower's reflection, and down = Y + up × the upper's.
 */
static void find_between(const struct band *lower, const struct band *upper, double *flux)
{
    size_t n = lower->n, size = n + 1, up = lower->up, down = n - up;
    struct block_view turn_up = view(lower->exits, size, up, 0);
    struct block_view turn_down = view(upper->exits, size, 0, up);
    double *round_trip = xcalloc(up * up + 1, sizeof *round_trip);

    memset(flux, 0, size * n * sizeof *flux);
    add_block(up, up, view(lower->exits, size, 0, 0), view(flux, n, 0, 0));
    add_block(1, up, view(lower->exits, size, n, 0), view(flux, n, n, 0));
    add_block(down + 1, down, view(upper->exits, size, up, up), view(flux, n, up, up));
    add_product(down + 1, down, up, view(flux, n, up, up), turn_up, view(flux, n, up, 0));

    add_product(up, down, up, turn_down, turn_up, view(round_trip, up, 0, 0));
    for (size_t i = 0; i < up * up; i++)
        round_trip[i] = -round_trip[i];
    for (size_t i = 0; i < up; i++)
        round_trip[i * up + i] += 1;
    flush_tiny(round_trip, up * up);
    flush_tiny(flux, size * n);
    divide_right(size, up, round_trip, view(flux, n, 0, 0));
    flush_tiny(flux, size * n);
    add_product(size, up, down, view(flux, n, 0, 0), turn_down, view(flux, n, 0, up));
    flush_tiny(flux, size * n);
    free(round_trip);
}

struct band band_stack(const struct band *lower, const struct band *upper, double *between)
{
    size_t n = lower->n, size = n + 1, up = lower->up, down = n - up;
    double *flux = between ? between : xcalloc(size * size, sizeof *flux);
    double *a = lower->exits, *b = upper->exits, *c = xcalloc(size * size, sizeof *c);
    struct band both = {n, up, c};

    find_between(lower, upper, flux);
    add_block(up, down + 1, view(a, size, 0, up), view(c, size, 0, up));
    add_block(1, down, view(a, size, n, up), view(c, size, n, up));
    add_block(down + 1, up, view(b, size, up, 0), view(c, size, up, 0));
    add_block(down, 1, view(b, size, up, n), view(c, size, up, n));
    add_product(size, up, up, view(flux, n, 0, 0), view(b, size, 0, 0), view(c, size, 0, 0));
    add_product(size, up, 1, view(flux, n, 0, 0), view(b, size, 0, n), view(c, size, 0, n));
    add_product(size, down, down + 1, view(flux, n, 0, up), view(a, size, up, up),
                view(c, size, 0, up));
    if (!between)
        free(flux);
    conserve(&both);
    return both;
}

static void band_double(struct band *band)
{
    struct band twice = band_stack(band, band, NULL);

    free(band->exits);
    *band = twice;
}

/* The most turns that flux makes in one bit of height. */
static double turns_per_bit(const struct flow *flow)
{
    double most = 0;

    for (size_t i = 0; i < flow->moving; i++)
        most = fmax(most, flow_outflow(flow, i) / flow->speeds[i]);
    return most;
}

struct band band_new(const struct flow *flow, double bits, double fineness)
{
    int doublings = (int)ceil(log2(fmax(bits * turns_per_bit(flow) / fineness, 1)));
    struct band band = band_thin(flow, ldexp(bits, -doublings));

    while (doublings-- > 0)
        band_double(&band);
    return band;
}

static bool lets_up_through(const struct band *band)
{
    for (size_t i = 0; i < band->up; i++) {
        for (size_t j = 0; j < band->up; j++) {
            if (band->exits[i * (band->n + 1) + j] > NOTHING_PASSES)
                return true;
        }
    }
    return false;
}

/* The trapezoidal rule keeps eigenvectors, so the reflection is exact however coarse the start. */
struct band band_infinite(const struct flow *flow)
{
    double turns = turns_per_bit(flow);
    struct band band = band_thin(flow, turns > 0 ? 1 / turns : 0);

    for (int i = 0; i < MAX_DOUBLINGS && lets_up_through(&band); i++)
        band_double(&band);
    return band;
}
