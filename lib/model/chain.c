/*
 * Both Gaussian eliminations here follow Grassmann, Taksar and Heyman. A diagonal entry is never
 * stored, but rebuilt as the sum of the rest of its row. That avoids the subtractions in which fast
 * transitions would cancel the digits of slow ones.
 */
#include "lib/model/chain.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* A state that state 0 does not reach, or n. Swapped strides follow the transitions backwards. */
static size_t first_unreached(size_t n, const double *transitions, size_t from_stride,
                              size_t to_stride)
{
    bool *reached = xcalloc(n, sizeof *reached);
    size_t *queue = xcalloc(n, sizeof *queue);
    size_t queued = 1;
    size_t state = 0;

    reached[0] = true;
    for (size_t i = 0; i < queued; i++) {
        for (size_t to = 0; to < n; to++) {
            if (!reached[to] && transitions[queue[i] * from_stride + to * to_stride] > 0) {
                reached[to] = true;
                queue[queued++] = to;
            }
        }
    }
    while (state < n && reached[state])
        state++;
    free(reached);
    free(queue);
    return state;
}

bool chain_check_irreducible(size_t n, const double *transitions, struct error *error)
{
    size_t from = 0;
    size_t to = first_unreached(n, transitions, n, 1);

    if (to == n) {
        from = first_unreached(n, transitions, 1, n);
        to = 0;
    }
    if (from == n)
        return true;
    return fail(error,
                "the chain is reducible: nothing leads from state %zu to state %zu, counting from "
                "1; add a transition or leave the state out",
                from + 1, to + 1);
}

static double sum(const double *values, size_t n)
{
    double total = 0;

    for (size_t i = 0; i < n; i++)
        total += values[i];
    return total;
}

/* Takes state k out of states 0 to k: what went into it now goes straight to where it leads. */
static void eliminate(size_t n, double *matrix, size_t k, double pivot)
{
    const double *restrict leaving = matrix + k * n;

    for (size_t i = 0; i < k; i++) {
        double *restrict row = matrix + i * n;
        double multiplier = row[k] / pivot;
        row[k] = multiplier;
        if (multiplier == 0)
            continue;
        for (size_t j = 0; j < k; j++)
            row[j] += multiplier * leaving[j];
    }
}

bool chain_stationary(size_t n, const double *transitions, double *stationary)
{
    double *matrix = xmemdup(transitions, n * n * sizeof *matrix);

    for (size_t k = n - 1; k > 0; k--)
        eliminate(n, matrix, k, sum(matrix + k * n, k));
    stationary[0] = 1;
    for (size_t k = 1; k < n; k++) {
        stationary[k] = 0;
        for (size_t i = 0; i < k; i++)
            stationary[k] += stationary[i] * matrix[i * n + k];
        /* Scaled at every step, since a long chain spans more than a double's range. */
        double total = 1 + stationary[k];
        for (size_t i = 0; i <= k; i++)
            stationary[i] /= total;
    }
    free(matrix);
    return isfinite(sum(stationary, n));
}

/*
 * diag(excess) − Q has no positive entry off its diagonal. Such a matrix has all its eigenvalues in
 * the right half-plane exactly if all of its pivots are positive (it is then an M-matrix).
 */
bool chain_decays(size_t n, const double *transitions, double *excess, double *work)
{
    memcpy(work, transitions, n * n * sizeof *work);
    for (size_t k = n; k-- > 0;) {
        double pivot = excess[k] + sum(work + k * n, k);
        if (!(pivot > 0))
            return false;
        eliminate(n, work, k, pivot);
        for (size_t i = 0; i < k; i++)
            excess[i] += work[i * n + k] * excess[k];
    }
    return true;
}
