/* Eigenvectors of the product: Kronecker products of the parts', summed over like states. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/solve/fluid_modes.h"

#define LARGE 0x1p200
#define UNIT_LENGTH 1e-10

/* What all the vectors of one factor share. */
struct loom {
    size_t n;
    long double *root_factorials; /* of each spread: ln √(Π copies!) */
    double *couplings;            /* two states: √((count − i)(i + 1)) */
    size_t *onward; /* more: n × states, the spread after one more copy joins each state */
};

struct weaver {
    const struct product *product;
    struct loom *looms;
    double *strand;
    long double *polynomial;
};

/* The number of a spread does not depend on the copies in state 0. */
static size_t spread_number(const double *spread, size_t states)
{
    double later = 0, number = 0;

    for (size_t j = states; j-- > 1;) {
        later += spread[j];
        number += later > 0 ? spread_count(later - 1, states - j + 1) : 0;
    }
    return (size_t)number;
}

static struct loom loom_new(const struct factor *factor)
{
    size_t k = factor->part->states, n = (size_t)factor->states;
    struct loom loom = {n, xcalloc(n, sizeof(long double)), xcalloc(n, sizeof(double)),
                        xcalloc(n * k, sizeof(size_t))};
    double spread[MODES_MAX_PART] = {factor->count};
    int sign;

    for (size_t s = 0; s < n && k > 1; s++, spread_next(spread, k)) {
        loom.couplings[s] = sqrt(spread[0] * (spread[1] + 1));
        for (size_t i = 0; i < k; i++) {
            loom.root_factorials[s] += lgammal_r(spread[i] + 1, &sign) / 2;
            spread[i]++;
            loom.onward[s * k + i] = spread_number(spread, k);
            spread[i]--;
        }
    }
    return loom;
}

struct weaver *weaver_new(const struct product *product)
{
    struct weaver *weaver = xmalloc(sizeof *weaver);

    *weaver = (struct weaver){product, xcalloc(product->n_factors, sizeof(struct loom)),
                              xcalloc(product->n, sizeof(double)),
                              xcalloc(product->n, sizeof(long double))};
    for (size_t f = 0; f < product->n_factors; f++)
        weaver->looms[f] = loom_new(&product->factors[f]);
    return weaver;
}

void weaver_free(struct weaver *weaver)
{
    for (size_t f = 0; f < weaver->product->n_factors; f++) {
        free(weaver->looms[f].root_factorials);
        free(weaver->looms[f].couplings);
        free(weaver->looms[f].onward);
    }
    free(weaver->looms);
    free(weaver->strand);
    free(weaver->polynomial);
    free(weaver);
}

/*
 * Two states give Krawtchouk polynomials, whose sums cancel. Their recurrence is stable from either
 * end towards the middle, and the ends are single products. This fills `length` entries from the
 * end at which every copy is in state `end`.
 */
static void recur(const struct loom *loom, const struct basis *basis, const double *spread,
                  size_t end, size_t length, double *strand)
{
    const double *v = basis->vectors[1];
    double count = spread[0] + spread[1], before = 0, value = 1;
    long double log_scale = loom->root_factorials[0] - loom->root_factorials[(size_t)spread[1]];

    for (size_t i = 0; i < 2; i++) {
        if (spread[i] > 0)
            log_scale += spread[i] * logl(fabs(basis->vectors[i][end]));
        if (basis->vectors[i][end] < 0 && fmod(spread[i], 2) == 1)
            value = -value;
    }
    double scale = (double)expl(log_scale);
    for (size_t s = 0; s < length; s++) {
        strand[end ? loom->n - 1 - s : s] = value * scale;
        if (s + 1 == length)
            break;
        double diagonal = (count - (double)s) * v[end] * v[end] + (double)s * v[!end] * v[!end];
        double next = (spread[1] - diagonal) / (v[0] * v[1]) * value -
                      (s > 0 ? loom->couplings[s - 1] * before : 0);
        before = value;
        value = next / loom->couplings[s];
        if (fabs(value) > LARGE) {
            before /= LARGE;
            value /= LARGE;
            log_scale += logl(LARGE);
            scale = (double)expl(log_scale);
        }
    }
}

/* The coefficients of Π (vᵢ · y)^copies. The vectors take turns, which keeps the partial ones
 * small. */
static void multiply_out(const struct loom *loom, const struct basis *basis, const double *spread,
                         size_t k, long double *polynomial)
{
    double left[MODES_MAX_PART], degree = 0;

    memcpy(left, spread, k * sizeof *left);
    memset(polynomial, 0, loom->n * sizeof *polynomial);
    polynomial[0] = 1;
    for (size_t terms = 1, i = 0; terms < loom->n; i = (i + 1) % k) {
        if (left[i]-- <= 0)
            continue;
        for (size_t s = terms; s-- > 0;) {
            long double coefficient = polynomial[s];
            polynomial[s] *= basis->vectors[i][0];
            for (size_t j = 1; j < k; j++)
                polynomial[loom->onward[s * k + j]] += coefficient * basis->vectors[i][j];
        }
        terms = (size_t)spread_count(++degree, k);
    }
}

static void weave_factor(struct weaver *weaver, size_t f, const struct basis *basis,
                         const double *spread)
{
    const struct loom *loom = &weaver->looms[f];
    size_t k = weaver->product->factors[f].part->states;

    if (k == 2) {
        double middle =
            spread[0] * pow(basis->vectors[0][1], 2) + spread[1] * pow(basis->vectors[1][1], 2);
        size_t lower = (size_t)fmin(floor(middle) + 1, (double)loom->n - 1);
        recur(loom, basis, spread, 0, lower, weaver->strand);
        recur(loom, basis, spread, 1, loom->n - lower, weaver->strand);
        return;
    }
    multiply_out(loom, basis, spread, k, weaver->polynomial);
    long double own = loom->root_factorials[spread_number(spread, k)];
    for (size_t s = 0; s < loom->n; s++)
        weaver->strand[s] =
            (double)weaver->polynomial[s] * exp((double)(loom->root_factorials[s] - own));
}

bool weave(struct weaver *weaver, const struct modes *modes, size_t state, double *vector)
{
    const struct product *product = weaver->product;
    size_t length = 1;
    double squares = 0;

    vector[0] = 1;
    for (size_t f = 0; f < product->n_factors; f++) {
        size_t n = weaver->looms[f].n;
        if (n == 1)
            continue;
        weave_factor(weaver, f, &modes->bases[f],
                     product->occupancy + state * product->width + product->factors[f].offset);
        for (size_t i = length; i-- > 0;) {
            for (size_t s = n; s-- > 0;)
                vector[i * n + s] = vector[i] * weaver->strand[s];
        }
        length *= n;
    }
    for (size_t i = 0; i < length; i++)
        squares += vector[i] * vector[i];
    return fabs(squares - 1) < UNIT_LENGTH;
}
