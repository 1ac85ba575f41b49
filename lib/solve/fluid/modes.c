#include "lib/solve/fluid/modes.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

/* A chain is reversible if πᵢqᵢⱼ = πⱼqⱼᵢ to this relative error, which allows only for rounding. */
#define BALANCED 1e-12
/* Jacobi's method converges quadratically, so this only guards against a loop. */
#define MAX_SWEEPS 30
/*
 * Of Newton's method: enough to bracket a root by doubling and then to bisect it to the last bit.
 */
#define MAX_STEPS 300

typedef double square[MODES_MAX_PART][MODES_MAX_PART];

static bool is_reversible(const struct part *part)
{
    size_t k = part->states;

    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < i; j++) {
            double there = part->stationary[i] * part->transitions[i * k + j];
            double back = part->stationary[j] * part->transitions[j * k + i];
            if (fabs(there - back) > BALANCED * there)
                return false;
        }
    }
    return true;
}

bool modes_suit(const struct product *product)
{
    for (size_t i = 0; i < product->n_factors; i++) {
        const struct part *part = product->factors[i].part;
        if (part->states > MODES_MAX_PART || !is_reversible(part))
            return false;
    }
    return true;
}

struct modes modes_new(const struct product *product, double capacity)
{
    return (struct modes){product, capacity, xcalloc(product->n_factors, sizeof(struct basis))};
}

void modes_clear(struct modes *modes)
{
    free(modes->bases);
}

static void turn(double *x, double *y, double cosine, double sine)
{
    double turned = cosine * *x - sine * *y;

    *y = sine * *x + cosine * *y;
    *x = turned;
}

/* One Jacobi rotation, which makes a[p][q] zero. False if it already was. */
static bool rotate(size_t k, square a, square vectors, size_t p, size_t q)
{
    if (fabs(a[p][q]) <= DBL_EPSILON * DBL_EPSILON * (fabs(a[p][p]) + fabs(a[q][q])))
        return false;
    double ratio = (a[q][q] - a[p][p]) / (2 * a[p][q]);
    double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio));
    double cosine = 1 / sqrt(1 + tangent * tangent), sine = tangent * cosine;

    for (size_t i = 0; i < k; i++) {
        turn(&a[p][i], &a[q][i], cosine, sine);
        turn(&vectors[p][i], &vectors[q][i], cosine, sine);
    }
    for (size_t i = 0; i < k; i++)
        turn(&a[i][p], &a[i][q], cosine, sine);
    a[p][q] = a[q][p] = 0;
    return true;
}

/* Jacobi's method: for so few states it is faster than LAPACK, and keeps small entries' digits. */
static void diagonalise(size_t k, square a, square vectors)
{
    bool rotated = true;

    for (size_t i = 0; i < k; i++) {
        for (size_t j = 0; j < k; j++)
            vectors[i][j] = i == j;
    }
    for (int sweep = 0; sweep < MAX_SWEEPS && rotated; sweep++) {
        rotated = false;
        for (size_t p = 0; p < k; p++) {
            for (size_t q = p + 1; q < k; q++)
                rotated |= rotate(k, a, vectors, p, q);
        }
    }
}

static size_t rank_of(const double *values, size_t n, size_t i)
{
    size_t below = 0;

    for (size_t j = 0; j < n; j++)
        below += values[j] < values[i] || (values[j] == values[i] && j < i);
    return below;
}

/* The eigenvectors of R + tQ in symmetric form, whose entries off the diagonal are t√(qᵢⱼqⱼᵢ). */
static void find_basis(const struct part *part, double t, struct basis *basis)
{
    size_t k = part->states, by_rank[MODES_MAX_PART];
    const double *q = part->transitions;
    double values[MODES_MAX_PART];
    square a, vectors;

    t *= part_transition_scale(part);
    for (size_t i = 0; i < k; i++) {
        double leaving = 0;
        for (size_t j = 0; j < k; j++) {
            a[i][j] = t * sqrt(q[i * k + j] * q[j * k + i]);
            leaving += q[i * k + j];
        }
        a[i][i] = part->rates[i] - t * leaving;
    }
    diagonalise(k, a, vectors);
    for (size_t i = 0; i < k; i++) {
        values[i] = a[i][i];
        by_rank[i] = i;
    }
    for (size_t i = 0; i < k; i++)
        by_rank[rank_of(values, k, i)] = i;
    for (size_t i = 0; i < k; i++) {
        const double *vector = vectors[by_rank[rank_of(part->rates, k, i)]];
        for (size_t j = 0; j < k; j++)
            basis->vectors[i][j] = vector[j];
    }
}

/*
 * The tangent of Σ copies × g(t), which is rate − t × slope. Both are sums of squares, so neither
 * cancels when t is large.
 */
struct tangent {
    double rate, slope;
};

static void add_tangent(struct tangent *sum, const struct part *part, const double *v,
                        double copies)
{
    size_t k = part->states;

    for (size_t i = 0; i < k; i++) {
        sum->rate += copies * part->rates[i] * v[i] * v[i];
        for (size_t j = 0; j < i; j++) {
            double gap = sqrt(part->transitions[i * k + j]) * v[i] -
                         sqrt(part->transitions[j * k + i]) * v[j];
            sum->slope += copies * part_transition_scale(part) * gap * gap;
        }
    }
}

static const double *occupancy_of(const struct product *product, size_t state, size_t factor)
{
    return product->occupancy + state * product->width + product->factors[factor].offset;
}

static struct tangent tangent_at(struct modes *modes, size_t state, double t)
{
    const struct product *product = modes->product;
    struct tangent sum = {0};

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        const double *counts = occupancy_of(product, state, f);
        find_basis(part, t, &modes->bases[f]);
        for (size_t i = 0; i < part->states; i++) {
            if (counts[i] > 0)
                add_tangent(&sum, part, modes->bases[f].vectors[i], counts[i]);
        }
    }
    return sum;
}

/* Whether every copy is on the branch of g that tends to the mean rate, on this side of t = 0. */
static bool tends_to_mean(const struct product *product, size_t state, double side)
{
    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        const double *counts = occupancy_of(product, state, f);
        for (size_t i = 0; i < part->states; i++) {
            if (counts[i] > 0 &&
                rank_of(part->rates, part->states, i) != (side > 0 ? part->states - 1 : 0))
                return false;
        }
    }
    return true;
}

/* Every g falls as t rises, so Newton's method can keep a bracket. It runs on |t|. */
double modes_root(struct modes *modes, size_t state)
{
    const struct product *product = modes->product;
    double side = copysign(1, product->rates[state] - modes->capacity);
    double low = 0, high = INFINITY, size = 0;

    if (side * (product->mean - modes->capacity) >= 0 && tends_to_mean(product, state, side))
        return side * INFINITY;
    for (int step = 0; step < MAX_STEPS; step++) {
        struct tangent tangent = tangent_at(modes, state, side * size);
        double excess = side * (tangent.rate - modes->capacity) - size * tangent.slope;
        double next = size + excess / tangent.slope;
        if (size > 0 && fabs(excess) <= 4 * DBL_EPSILON * fmax(tangent.rate, modes->capacity))
            break;
        *(excess > 0 ? &low : &high) = size;
        if (!(next > low && next < high))
            next = isinf(high) ? 2 * size + 1 : (low + high) / 2;
        if (next == size)
            break;
        size = next;
    }
    return side * size;
}

double modes_overlap(const struct modes *modes, size_t factor, size_t vector)
{
    const struct part *part = modes->product->factors[factor].part;
    double sum = 0;

    for (size_t i = 0; i < part->states; i++)
        sum += sqrt(part->stationary[i]) * modes->bases[factor].vectors[vector][i];
    return sum;
}

/* √(the multinomial coefficient) × Π overlap^copies; the coefficient is π over Π πᵢ^copies. */
double modes_weight(const struct modes *modes, size_t state)
{
    const struct product *product = modes->product;
    double log_size = product->log_stationary[state] / 2, sign = 1;

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        const double *counts = occupancy_of(product, state, f);
        for (size_t i = 0; i < part->states && part->states > 1; i++) {
            double overlap = modes_overlap(modes, f, i);
            if (counts[i] > 0)
                log_size += counts[i] * log(fabs(overlap) / sqrt(part->stationary[i]));
            if (overlap < 0 && fmod(counts[i], 2) == 1)
                sign = -sign;
        }
    }
    return sign * exp(log_size);
}
