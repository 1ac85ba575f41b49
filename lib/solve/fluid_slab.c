#include "lib/solve/fluid_slab.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

#define TINY 1e-150
#define OPAQUE 1e-17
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

static double outflow(const struct medium *medium, size_t state, size_t remaining)
{
    const double *row = medium->rates + state * (medium->n + 1);
    double sum = row[medium->n];

    for (size_t j = 0; j < remaining; j++)
        sum += j == state ? 0 : row[j];
    return sum;
}

double medium_outflow(const struct medium *medium, size_t state)
{
    return outflow(medium, state, medium->moving);
}

/* Grassmann, Taksar and Heyman's elimination. Column z is left with the time spent in z. */
void medium_censor(struct medium *medium)
{
    size_t n = medium->n;

    for (size_t z = n; z-- > medium->moving;) {
        const double *gone = medium->rates + z * (n + 1);
        double leaving = outflow(medium, z, z);
        for (size_t i = 0; i <= z; i++) {
            double *row = medium->rates + (i < z ? i : n) * (n + 1);
            if (row[z] == 0)
                continue;
            row[z] = leaving > 0 ? row[z] / leaving : 0;
            for (size_t j = 0; j < z; j++)
                row[j] += row[z] * gone[j];
            row[n] += row[z] * gone[n];
        }
    }
}

void medium_expand(const struct medium *medium, double *flux)
{
    size_t n = medium->n;

    for (size_t i = 0; i < medium->moving; i++)
        flux[i] /= medium->speeds[i];
    for (size_t z = medium->moving; z < n; z++) {
        flux[z] = medium->rates[n * (n + 1) + z];
        for (size_t i = 0; i < z; i++)
            flux[z] += flux[i] * medium->rates[i * (n + 1) + z];
    }
}

/* Rounding would otherwise act as a leak or a source, which every doubling would double. */
static void conserve(struct slab *slab)
{
    size_t size = slab->n + 1;

    for (double *row = slab->fates; row < slab->fates + slab->n * size; row += size) {
        double sum = 0;
        for (size_t j = 0; j < size; j++)
            sum += row[j];
        for (size_t j = 0; j < size; j++)
            row[j] /= sum;
    }
    flush_tiny(slab->fates, size * size);
}

/* The trapezoidal rule, (I + hA/2)(I − hA/2)⁻¹ with A = W/|d|: Akar (3.20), for both directions. */
static struct slab slab_thin(const struct medium *medium, double bits)
{
    size_t n = medium->moving, size = n + 1, stride = medium->n + 1;
    struct slab slab = {n, medium->up, xcalloc(size * size, sizeof(double))};
    double *implicit = xcalloc(size * size, sizeof *implicit);

    for (size_t i = 0; i < n; i++) {
        double half = bits / 2 / medium->speeds[i];
        for (size_t j = 0; j < size; j++) {
            double rate = j == i ? -medium_outflow(medium, i)
                                 : medium->rates[i * stride + (j < n ? j : medium->n)];
            slab.fates[i * size + j] = (i == j) + half * rate;
            implicit[i * size + j] = (i == j) - half * rate;
        }
        slab.fates[n * size + i] = bits * medium->rates[medium->n * stride + i];
    }
    implicit[size * size - 1] = 1;
    divide_right(size, size, implicit, (struct block_view){slab.fates, size});
    free(implicit);
    conserve(&slab);
    return slab;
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

/* With a and b for the two slabs: up = X + down × a's reflection, down = Y + up × b's. */
static void find_between(const struct slab *lower, const struct slab *upper, double *flux)
{
    size_t n = lower->n, size = n + 1, up = lower->up, down = n - up;
    struct block_view turn_up = view(lower->fates, size, up, 0);
    struct block_view turn_down = view(upper->fates, size, 0, up);
    double *echo = xcalloc(up * up + 1, sizeof *echo);

    memset(flux, 0, size * n * sizeof *flux);
    add_block(up, up, view(lower->fates, size, 0, 0), view(flux, n, 0, 0));
    add_block(1, up, view(lower->fates, size, n, 0), view(flux, n, n, 0));
    add_block(down + 1, down, view(upper->fates, size, up, up), view(flux, n, up, up));
    add_product(down + 1, down, up, view(flux, n, up, up), turn_up, view(flux, n, up, 0));

    add_product(up, down, up, turn_down, turn_up, view(echo, up, 0, 0));
    for (size_t i = 0; i < up * up; i++)
        echo[i] = -echo[i];
    for (size_t i = 0; i < up; i++)
        echo[i * up + i] += 1;
    flush_tiny(echo, up * up);
    flush_tiny(flux, size * n);
    divide_right(size, up, echo, view(flux, n, 0, 0));
    flush_tiny(flux, size * n);
    add_product(size, up, down, view(flux, n, 0, 0), turn_down, view(flux, n, 0, up));
    flush_tiny(flux, size * n);
    free(echo);
}

struct slab slab_stack(const struct slab *lower, const struct slab *upper, double *between)
{
    size_t n = lower->n, size = n + 1, up = lower->up, down = n - up;
    double *flux = between ? between : xcalloc(size * size, sizeof *flux);
    double *a = lower->fates, *b = upper->fates, *c = xcalloc(size * size, sizeof *c);
    struct slab both = {n, up, c};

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

static void slab_double(struct slab *slab)
{
    struct slab twice = slab_stack(slab, slab, NULL);

    free(slab->fates);
    *slab = twice;
}

/* The most turns that flux makes in one bit of height. */
static double turns_per_bit(const struct medium *medium)
{
    double most = 0;

    for (size_t i = 0; i < medium->moving; i++)
        most = fmax(most, medium_outflow(medium, i) / medium->speeds[i]);
    return most;
}

struct slab slab_new(const struct medium *medium, double bits, double fineness)
{
    int doublings = (int)ceil(log2(fmax(bits * turns_per_bit(medium) / fineness, 1)));
    struct slab slab = slab_thin(medium, ldexp(bits, -doublings));

    while (doublings-- > 0)
        slab_double(&slab);
    return slab;
}

static bool lets_up_through(const struct slab *slab)
{
    for (size_t i = 0; i < slab->up; i++) {
        for (size_t j = 0; j < slab->up; j++) {
            if (slab->fates[i * (slab->n + 1) + j] > OPAQUE)
                return true;
        }
    }
    return false;
}

/* The trapezoidal rule keeps eigenvectors, so the reflection is exact however coarse the start. */
struct slab slab_endless(const struct medium *medium)
{
    double turns = turns_per_bit(medium);
    struct slab slab = slab_thin(medium, turns > 0 ? 1 / turns : 0);

    for (int i = 0; i < MAX_DOUBLINGS && lets_up_through(&slab); i++)
        slab_double(&slab);
    return slab;
}
