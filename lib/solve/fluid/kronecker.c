#include "lib/solve/fluid/kronecker.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* The recurrence is rescaled at this size, far from overflow. A power of 2 rounds nothing. */
#define LARGE 0x1p200
/* A vector should have length 1. A larger miss than this means that its sums have cancelled. */
#define UNIT_LENGTH 1e-10

/* What is computed once for all the vectors of one factor. */
struct factor_table {
    size_t n;
    long double *root_factorials; /* of each occupancy: ln √(Π copies!) */
    double *couplings;            /* two states: √((count − i)(i + 1)) */
    size_t *onward; /* more: n × states, the occupancy after one more copy joins each state */
};

struct kronecker {
    const struct product *product;
    struct factor_table *tables;
    double *entries;
    long double *polynomial;
};

static struct factor_table table_new(const struct factor *factor)
{
    size_t k = factor->part->states, n = (size_t)factor->states;
    struct factor_table table = {n, xcalloc(n, sizeof(long double)), xcalloc(n, sizeof(double)),
                                 xcalloc(n * k, sizeof(size_t))};
    double counts[MODES_MAX_PART] = {factor->count};
    int sign;

    for (size_t s = 0; s < n && k > 1; s++, occupancy_next(counts, k)) {
        table.couplings[s] = sqrt(counts[0] * (counts[1] + 1));
        for (size_t i = 0; i < k; i++) {
            table.root_factorials[s] += lgammal_r(counts[i] + 1, &sign) / 2;
            counts[i]++;
            table.onward[s * k + i] = occupancy_number(counts, k);
            counts[i]--;
        }
    }
    return table;
}

struct kronecker *kronecker_new(const struct product *product)
{
    struct kronecker *kronecker = xmalloc(sizeof *kronecker);

    *kronecker = (struct kronecker){
        product, xcalloc(product->n_factors, sizeof(struct factor_table)),
        xcalloc(product->n, sizeof(double)), xcalloc(product->n, sizeof(long double))};
    for (size_t f = 0; f < product->n_factors; f++)
        kronecker->tables[f] = table_new(&product->factors[f]);
    return kronecker;
}

void kronecker_free(struct kronecker *kronecker)
{
    for (size_t f = 0; f < kronecker->product->n_factors; f++) {
        free(kronecker->tables[f].root_factorials);
        free(kronecker->tables[f].couplings);
        free(kronecker->tables[f].onward);
    }
    free(kronecker->tables);
    free(kronecker->entries);
    free(kronecker->polynomial);
    free(kronecker);
}

/*
 * Two states give Krawtchouk polynomials, whose sums cancel. Their recurrence is stable from either
 * end towards the middle, and the ends are single products. This fills `length` entries from the
 * end at which every copy is in state `end`.
 */
static void recur(const struct factor_table *table, const struct basis *basis, const double *counts,
                  size_t end, size_t length, double *entries)
{
    const double *v = basis->vectors[1];
    double count = counts[0] + counts[1], before = 0, value = 1;
    long double log_scale = table->root_factorials[0] - table->root_factorials[(size_t)counts[1]];

    for (size_t i = 0; i < 2; i++) {
        if (counts[i] > 0)
            log_scale += counts[i] * logl(fabs(basis->vectors[i][end]));
        if (basis->vectors[i][end] < 0 && fmod(counts[i], 2) == 1)
            value = -value;
    }
    double scale = (double)expl(log_scale);
    for (size_t s = 0; s < length; s++) {
        entries[end ? table->n - 1 - s : s] = value * scale;
        if (s + 1 == length)
            break;
        double diagonal = (count - (double)s) * v[end] * v[end] + (double)s * v[!end] * v[!end];
        double next = (counts[1] - diagonal) / (v[0] * v[1]) * value -
                      (s > 0 ? table->couplings[s - 1] * before : 0);
        before = value;
        value = next / table->couplings[s];
        if (fabs(value) > LARGE) {
            before /= LARGE;
            value /= LARGE;
            log_scale += logl(LARGE);
            scale = (double)expl(log_scale);
        }
    }
}

/*
 * The coefficients of the polynomial Π (vᵢ · y)^copies. Multiplying by each vᵢ in turn keeps the
 * partial products small.
 */
static void multiply_out(const struct factor_table *table, const struct basis *basis,
                         const double *counts, size_t k, long double *polynomial)
{
    double left[MODES_MAX_PART], degree = 0;

    memcpy(left, counts, k * sizeof *left);
    memset(polynomial, 0, table->n * sizeof *polynomial);
    polynomial[0] = 1;
    for (size_t terms = 1, i = 0; terms < table->n; i = (i + 1) % k) {
        if (left[i]-- <= 0)
            continue;
        for (size_t s = terms; s-- > 0;) {
            long double coefficient = polynomial[s];
            polynomial[s] *= basis->vectors[i][0];
            for (size_t j = 1; j < k; j++)
                polynomial[table->onward[s * k + j]] += coefficient * basis->vectors[i][j];
        }
        terms = (size_t)occupancy_count(++degree, k);
    }
}

/* One factor's vector, into `entries`. */
static void factor_vector(struct kronecker *kronecker, size_t f, const struct basis *basis,
                          const double *counts)
{
    const struct factor_table *table = &kronecker->tables[f];
    size_t k = kronecker->product->factors[f].part->states;

    if (k == 2) {
        double middle =
            counts[0] * pow(basis->vectors[0][1], 2) + counts[1] * pow(basis->vectors[1][1], 2);
        size_t lower = (size_t)fmin(floor(middle) + 1, (double)table->n - 1);
        recur(table, basis, counts, 0, lower, kronecker->entries);
        recur(table, basis, counts, 1, table->n - lower, kronecker->entries);
        return;
    }
    multiply_out(table, basis, counts, k, kronecker->polynomial);
    long double own = table->root_factorials[occupancy_number(counts, k)];
    for (size_t s = 0; s < table->n; s++)
        kronecker->entries[s] =
            (double)kronecker->polynomial[s] * exp((double)(table->root_factorials[s] - own));
}

bool kronecker_vector(struct kronecker *kronecker, const struct modes *modes, size_t state,
                      double *vector)
{
    const struct product *product = kronecker->product;
    size_t length = 1;
    double squares = 0;

    vector[0] = 1;
    for (size_t f = 0; f < product->n_factors; f++) {
        size_t n = kronecker->tables[f].n;
        if (n == 1)
            continue;
        factor_vector(kronecker, f, &modes->bases[f],
                      product->occupancy + state * product->width + product->factors[f].offset);
        for (size_t i = length; i-- > 0;) {
            for (size_t s = n; s-- > 0;)
                vector[i * n + s] = vector[i] * kronecker->entries[s];
        }
        length *= n;
    }
    for (size_t i = 0; i < length; i++)
        squares += vector[i] * vector[i];
    return fabs(squares - 1) < UNIT_LENGTH;
}
