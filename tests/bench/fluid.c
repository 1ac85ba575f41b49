/* The fluid tail of like on/off sources, against LAPACK's dense eigen-decomposition. */
#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "lib/base/memory.h"
#include "lib/solve/common/answer.h"
#include "lib/solve/fluid/fluid.h"
#include "lib/solve/fluid/spectrum.h"

#define SOURCES 1000
#define PEAK 64e3
#define CAPACITY (400.5 * PEAK) /* no state's rate equals it, so the drifts can be divided by */
#define ROUNDS 20

static double processor_seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double solve_tail(const struct queue_problem *problem)
{
    struct product product = product_of(problem);

    product_enumerate(&product);
    struct spectrum *spectrum = spectrum_of_onoff(&product, problem->capacity);
    double tail = spectrum_tail(spectrum, problem->buffer);
    free(spectrum);
    product_clear(&product);
    return tail;
}

/* Of D⁻¹Q, scaled by √π as a careful user would. Returns the slowest decay, per bit. */
static double decompose(const struct queue_problem *problem, double *seconds)
{
    struct product product = product_of(problem);

    product_enumerate(&product);
    size_t n = product.n;
    double *matrix = product_generator(&product), *vectors = xcalloc(n * n, sizeof *vectors);
    double *real = xcalloc(2 * n, sizeof *real), decay = INFINITY;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = i ? i - 1 : 0; j < n && j <= i + 1; j++)
            matrix[i * n + j] *= exp((product.log_stationary[i] - product.log_stationary[j]) / 2) /
                                 (product.rates[i] - problem->capacity);
    }
    double start = processor_seconds();
    LAPACKE_dgeev(LAPACK_COL_MAJOR, 'N', 'V', n, matrix, n, real, real + n, NULL, 1, vectors, n);
    *seconds = processor_seconds() - start;
    for (size_t i = 0; i < n; i++) {
        if (real[i] < -1e-12)
            decay = fmin(decay, -real[i]);
    }
    free(matrix);
    free(vectors);
    free(real);
    product_clear(&product);
    return decay;
}

int main(void)
{
    struct period on = period_exponential(0.352), off = period_exponential(0.65);
    struct source source = {0};
    struct connections load = {&source, SOURCES};
    struct queue_problem problem = {CAPACITY, 0.005 * CAPACITY, 1, .loads = &load};
    struct queue_answer answer;
    struct error error;
    double tail = 0, dense, start;

    if (!source_add_onoff(&source, &(struct arrivals){0}, 1, PEAK, &on, &off, &error))
        return 1;
    start = processor_seconds();
    for (int round = 0; round < ROUNDS; round++)
        tail = solve_tail(&problem);
    double ours = (processor_seconds() - start) / ROUNDS;
    start = processor_seconds();
    if (!queue_solve_with(&fluid_solver, &problem, &answer, &error))
        return 1;
    double whole = processor_seconds() - start, decay = decompose(&problem, &dense);

    printf("%d sources, in processor time\n", SOURCES);
    printf("tail               %8.2f ms  overflow %.6g\n", 1e3 * ours, tail);
    printf("tail and loss      %8.2f ms  decay %.6g a bit\n", 1e3 * whole, answer.solution.decay);
    printf("LAPACK's dgeev     %8.2f ms  decay %.6g a bit\n", 1e3 * dense, decay);
    printf("The tail is %.0f times faster.\n", dense / ours);
    queue_answer_clear(&answer);
    source_clear(&source);
    return 0;
}
