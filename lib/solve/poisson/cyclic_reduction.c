/*
 * Each step watches the chain on every other level only. With A(z) = E(z²) + z O(z²), the next
 * chain has A(z) = z O(z) + E(z) (I − O(z))⁻¹ E(z). Nothing is subtracted but in I − O(0).
 */
#include "lib/solve/poisson/cyclic_reduction.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* A series ends at a term that is below the rounding error of 1. */
#define NEGLIGIBLE 1e-17
/* Each step doubles the levels that are covered, so this only guards against a loop. */
#define MAX_STEPS 64

struct series {
    size_t n, count, capacity;
    double *terms;
};

void square_add_product(size_t n, const double *a, const double *b, double *c)
{
    int size = (int)n;

    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, size, size, size, 1, a, size, b, size, 1,
                c, size);
}

/* Read by columns, I − A is dominant by columns. So no rows are swapped, and signs are kept. */
bool square_resolvent(size_t n, double *a)
{
    lapack_int size = (lapack_int)n, *pivots = xcalloc(n, sizeof *pivots);
    double *factors = xcalloc(n * n, sizeof *factors);

    for (size_t i = 0; i < n * n; i++) {
        double identity = i % (n + 1) == 0;
        factors[i] = identity - a[i];
        a[i] = identity;
    }
    bool solved =
        LAPACKE_dgesv_work(LAPACK_COL_MAJOR, size, size, factors, size, pivots, a, size) == 0;
    free(factors);
    free(pivots);
    return solved;
}

static double *term(const struct series *series, size_t j)
{
    return series->terms + j * series->n * series->n;
}

/* Appends a copy of term j of `from`, or 0 if that has none. */
static double *append(struct series *series, const struct series *from, size_t j)
{
    size_t bytes = series->n * series->n * sizeof(double);

    series->terms = xgrow(series->terms, series->count, &series->capacity, bytes);
    double *last = term(series, series->count++);
    return j < from->count ? memcpy(last, term(from, j), bytes) : memset(last, 0, bytes);
}

/* Also clears entries so small that their products would be slow. */
static bool is_negligible(size_t n, double *matrix)
{
    double largest = 0;

    for (size_t i = 0; i < n * n; i++) {
        matrix[i] = matrix[i] < 1e-150 ? 0 : matrix[i];
        largest = matrix[i] > largest ? matrix[i] : largest;
    }
    return largest < NEGLIGIBLE;
}

/* sum += Σ a[2i + parity] z[j − i], over the terms that both have. */
static void convolve(const struct series *a, size_t parity, const struct series *z, size_t j,
                     double *sum, double *products)
{
    for (size_t i = j < z->count ? 0 : j - z->count + 1; i <= j && 2 * i + parity < a->count; i++) {
        square_add_product(a->n, term(a, 2 * i + parity), term(z, j - i), sum);
        --*products;
    }
}

/* (I − O(z))⁻¹ E(z) */
static bool find_quotient(const struct series *a, struct series *z, double *products)
{
    size_t n = a->n;
    struct series work = {.n = n};
    bool found = square_resolvent(n, append(&work, a, 1));

    for (size_t j = 0; found; j++) {
        work.count = 1;
        convolve(a, 1, z, j, append(&work, a, 2 * j), products);
        double *next = append(z, a, a->count);
        square_add_product(n, term(&work, 0), term(&work, 1), next);
        if (is_negligible(n, next) && 2 * j >= a->count)
            break;
        found = --*products > 0;
    }
    free(work.terms);
    return found;
}

/* Replaces `a` by its next form: `boundary` is for the series of the lowest level. */
static void reduce(struct series *a, bool boundary, const struct series *z, double *products)
{
    struct series next = {.n = a->n};

    for (size_t j = 0; *products > 0; j++) {
        double *sum = append(&next, a, boundary ? 2 * j : j > 0 ? 2 * j - 1 : a->count);
        convolve(a, boundary, z, j, sum, products);
        if (is_negligible(a->n, sum) && 2 * j > a->count)
            break;
    }
    while (next.count > 1 && is_negligible(a->n, term(&next, next.count - 1)))
        next.count--;
    free(a->terms);
    *a = next;
}

/* Rounding would otherwise add up to a drift, which matters at loads near 1. */
static void make_stochastic(size_t n, double *terms, size_t count)
{
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
        for (size_t j = 0; j < count; j++)
            sum += cblas_dasum((int)n, terms + (j * n + i) * n, 1);
        for (size_t j = 0; j < count; j++)
            cblas_dscal((int)n, 1 / sum, terms + (j * n + i) * n, 1);
    }
}

bool cyclic_reduction(size_t n, const double *a, size_t count, double products, double *g)
{
    struct series chain = {n, count, count, xmemdup(a, count * n * n * sizeof *a)};
    struct series lowest = {.n = n}, z = {.n = n};
    unsigned steps = 0;

    while (chain.count > 2 && is_negligible(n, term(&chain, chain.count - 1)))
        chain.count--;
    for (size_t j = 1; j < chain.count; j++)
        append(&lowest, &chain, j);
    do {
        z.count = 0;
        if (++steps > MAX_STEPS || !find_quotient(&chain, &z, &products))
            products = 0;
        reduce(&lowest, true, &z, &products);
        reduce(&chain, false, &z, &products);
        if (products > 0)
            make_stochastic(n, chain.terms, chain.count);
    } while (products > 0 && lowest.count > 1);

    bool found = products > 0 && lowest.count == 1 && square_resolvent(n, lowest.terms);
    if (found) {
        memset(g, 0, n * n * sizeof *g);
        square_add_product(n, lowest.terms, a, g);
        make_stochastic(n, g, 1);
    }
    free(chain.terms);
    free(lowest.terms);
    free(z.terms);
    return found;
}
