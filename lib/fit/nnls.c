#include "lib/fit/nnls.h"

#include <lapacke.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

struct system {
    size_t rows, columns;
    const double *a, *b;
    double *norms; /* of the columns */
    bool *free;    /* the unknowns that may be above 0 */
};

/* Plain least squares in the free unknowns; the rest get 0. */
static void solve_free(const struct system *system, double *x)
{
    size_t rows = system->rows, longer = rows > system->columns ? rows : system->columns, n = 0;
    double *a = xcalloc(rows * system->columns, sizeof *a), *b = xcalloc(longer, sizeof *b);
    lapack_int *pivots = xcalloc(system->columns, sizeof *pivots), rank;

    for (size_t j = 0; j < system->columns; j++) {
        for (size_t i = 0; system->free[j] && i < rows; i++)
            a[n * rows + i] = system->a[i * system->columns + j] / system->norms[j];
        n += system->free[j];
    }
    memcpy(b, system->b, rows * sizeof *b);
    LAPACKE_dgelsy(LAPACK_COL_MAJOR, (lapack_int)rows, (lapack_int)n, 1, a, (lapack_int)rows, b,
                   (lapack_int)longer, pivots, 1e-12, &rank);
    for (size_t j = 0, k = 0; j < system->columns; j++)
        x[j] = system->free[j] ? b[k++] / system->norms[j] : 0;
    free(pivots);
    free(b);
    free(a);
}

/* The unknown held at 0 with the steepest gradient Aᵀ(b − Ax), or `columns` if none would help. */
static size_t most_promising(const struct system *system, const double *x)
{
    double *slopes = xcalloc(system->columns, sizeof *slopes), size = 0;
    size_t best = system->columns;

    for (size_t i = 0; i < system->rows; i++) {
        const double *row = system->a + i * system->columns;
        double residual = system->b[i];
        for (size_t j = 0; j < system->columns; j++)
            residual -= row[j] * x[j];
        for (size_t j = 0; j < system->columns; j++)
            slopes[j] += row[j] * residual;
        size = hypot(size, system->b[i]);
    }
    double steepest = 1e-10 * size;
    for (size_t j = 0; j < system->columns; j++) {
        if (!system->free[j] && slopes[j] > steepest * system->norms[j]) {
            steepest = slopes[j] / system->norms[j];
            best = j;
        }
    }
    free(slopes);
    return best;
}

/* Moves x towards `goal` until an unknown reaches 0, which is then held. True if it got there. */
static bool advance(struct system *system, double *x, const double *goal)
{
    size_t blocker = system->columns;
    double fraction = 1;

    for (size_t j = 0; j < system->columns; j++) {
        if (goal[j] < 0 && x[j] / (x[j] - goal[j]) < fraction) {
            fraction = x[j] / (x[j] - goal[j]);
            blocker = j;
        }
    }
    for (size_t j = 0; j < system->columns; j++) {
        x[j] = j == blocker ? 0 : fmax(x[j] + fraction * (goal[j] - x[j]), 0);
        system->free[j] = x[j] > 0;
    }
    return blocker == system->columns;
}

void nnls(size_t rows, size_t columns, const double *a, const double *b, double *x)
{
    struct system system = {
        rows, columns, a, b, xcalloc(columns, sizeof(double)), xcalloc(columns, sizeof(bool))};
    double *goal = xcalloc(columns, sizeof *goal);

    for (size_t i = 0; i < rows * columns; i++)
        system.norms[i % columns] = hypot(system.norms[i % columns], a[i]);
    memset(x, 0, columns * sizeof *x);
    for (size_t round = 0, next; round < 4 * columns; round++) {
        if ((next = most_promising(&system, x)) == columns)
            break;
        system.free[next] = true;
        do
            solve_free(&system, goal);
        while (!advance(&system, x, goal));
    }
    free(goal);
    free(system.free);
    free(system.norms);
}
