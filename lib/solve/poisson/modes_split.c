/*
 * The decomposition for many sources (Akar 1993, 4.4), for any order and several classes. A root z
 * is a sum of eigenvalues of the sources' own 2 × 2 matrices w(z) R − Q. The ways to swap the two
 * eigenvalues of each class make up a family, and the product of its equations is a polynomial:
 * Akar's quartic, for one class and (2, 1). Its coefficients would lose the small roots, so it is
 * evaluated as that product, in Aberth's iteration.
 */
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/solve/poisson/modes.h"

/* Classes with two states. A family has up to 2 to this power equations. */
#define MAX_SWAPS 8
/* Of Aberth's iteration. Roots that still move then coincide, and the dense problem takes over. */
#define MAX_SWEEPS 600
/*
 * Smaller entries of a vector become 0, and smaller pivots become this, so that nothing overflows.
 */
#define NEGLIGIBLE 1e-100

/* What a class adds to z in either way, and the derivatives. */
struct branches {
    double complex w, value[2], slope[2];
};

struct family {
    struct spectrum *spectrum;
    const double *occupancy; /* of one state in it */
    bool steady;             /* it has the root 0, which is divided out */
    size_t n_swaps;
    size_t swaps[MAX_SWAPS];      /* the classes whose two ways differ */
    double poles[MMPP_MAX_SIZES]; /* its states in which each size arrives */
    size_t degree;
    struct branches *branches; /* of each class, at the last z */
};

bool mmpp_spectrum_can_split(const struct product *product)
{
    size_t swaps = 0;

    for (size_t f = 0; f < product->n_factors; f++) {
        if (product->factors[f].part->states > 2)
            return false;
        swaps += product->factors[f].part->states == 2;
    }
    return swaps <= MAX_SWAPS;
}

static double square(double complex z)
{
    return creal(z) * creal(z) + cimag(z) * cimag(z);
}

static double complex inverse(double complex z)
{
    return conj(z) * (1 / square(z));
}

/*
 * The eigenvalues of one source's 2 × 2 matrix. The small one is determinant / large, which does
 * not cancel.
 */
static struct branches branches_at(const struct part *part, const double *copies, double tick,
                                   double complex w, double complex dw)
{
    const double *r = part->rates;

    if (part->states == 1)
        return (struct branches){w, {copies[0] * r[0] * w}, {copies[0] * r[0] * dw}};
    double a = part->transitions[1] * tick, b = part->transitions[2] * tick;
    double complex trace = w * (r[0] + r[1]) + a + b, tilt = w * (r[0] - r[1]) + a - b;
    double complex gap = csqrt(tilt * tilt + 4 * a * b);
    if (creal(conj(trace) * gap) < 0)
        gap = -gap;
    double complex large = (trace + gap) / 2;
    double complex small = w * (w * r[0] * r[1] + r[0] * b + r[1] * a) * inverse(large);
    double complex growth = 2 * w * r[0] * r[1] + r[0] * b + r[1] * a; /* of the determinant */
    double complex d_large = dw * (large * (r[0] + r[1]) - growth) * inverse(gap);
    double complex d_small = dw * (growth - small * (r[0] + r[1])) * inverse(gap);
    return (struct branches){
        w,
        {copies[0] * small + copies[1] * large, copies[1] * small + copies[0] * large},
        {copies[0] * d_small + copies[1] * d_large, copies[1] * d_small + copies[0] * d_large}};
}

/* Sets the branches, and returns the logarithmic derivative of the denominators to be cleared. */
static double complex evaluate(struct family *family, double complex z)
{
    const struct mmpp *mmpp = family->spectrum->mmpp;
    const struct approximant *r = &family->spectrum->approximant;
    double complex u[MMPP_MAX_SIZES], du[MMPP_MAX_SIZES], cleared = 0; /* u = 1 − R */

    for (size_t k = 0; k < mmpp->n_sizes; k++) {
        double size = mmpp->sizes[k];
        double complex t = z * (size / r->scale), dd, dg;
        double complex over = inverse(polynomial_at(r->d, t, &dd));
        double complex g = polynomial_at(r->g, t, &dg) * over;
        u[k] = z * size * g;
        du[k] = size * (g + t * (dg - g * dd) * over);
        cleared += family->poles[k] * (size / r->scale) * dd * over;
    }
    for (size_t f = 0; f < mmpp->product.n_factors; f++) {
        const struct factor *factor = &mmpp->product.factors[f];
        double complex w = 0, dw = 0;
        for (size_t k = 0; k < mmpp->n_sizes; k++) {
            w += mmpp->packets_per_bit[f * mmpp->n_sizes + k] * u[k];
            dw += mmpp->packets_per_bit[f * mmpp->n_sizes + k] * du[k];
        }
        family->branches[f] =
            branches_at(factor->part, family->occupancy + factor->offset, mmpp->tick, w, dw);
    }
    return cleared;
}

static size_t way_of(const struct family *family, size_t member, size_t factor)
{
    for (size_t s = 0; s < family->n_swaps; s++) {
        if (family->swaps[s] == factor)
            return member >> s & 1;
    }
    return 0;
}

/* f′/f of one member's equation. Not finite at an exact root. */
static double complex member_log_slope(const struct family *family, size_t member, double complex z)
{
    double complex value = z, slope = 1;

    for (size_t f = 0; f < family->spectrum->mmpp->product.n_factors; f++) {
        size_t way = way_of(family, member, f);
        value -= family->branches[f].value[way];
        slope -= family->branches[f].slope[way];
    }
    return slope * inverse(value);
}

/* Aberth's correction to root j: 1 / (f′/f − Σ 1/(zⱼ − zᵢ) over the other roots). */
static double complex aberth_step(struct family *family, const double complex *roots, size_t j)
{
    double complex z = roots[j],
                   log_slope = evaluate(family, z) - (family->steady ? inverse(z) : 0);

    for (size_t member = 0; member < (size_t)1 << family->n_swaps; member++)
        log_slope += member_log_slope(family, member, z);
    for (size_t i = 0; i < family->degree; i++)
        log_slope -= i == j ? 0 : inverse(z - roots[i]);
    return isfinite(square(log_slope)) ? inverse(log_slope) : 0;
}

/* A root is settled by one step at rounding level, or by many small ones where it is noisy. */
static bool find_roots(struct family *family, double complex *roots)
{
    enum {
        SETTLED = 16
    };
    unsigned *small_steps = xcalloc(family->degree + 1, sizeof *small_steps);
    bool moving = true;

    for (int sweep = 0; moving && sweep < MAX_SWEEPS; sweep++) {
        moving = false;
        for (size_t j = 0; j < family->degree; j++) {
            if (small_steps[j] >= SETTLED)
                continue;
            double complex step = aberth_step(family, roots, j);
            double change = square(step) / square(roots[j]);
            roots[j] -= step;
            small_steps[j] = change < 1e-28 ? SETTLED : change < 1e-12 ? small_steps[j] + 1 : 0;
            moving = true;
        }
    }
    free(small_steps);
    return !moving;
}

static double complex pivot(double complex value)
{
    return square(value) > NEGLIGIBLE * NEGLIGIBLE ? value : NEGLIGIBLE;
}

/*
 * The eigenvector of one class's symmetric tridiagonal matrix, by twisted factorization. Akar's sum
 * of binomial terms gives the same, but cancels. `work` has room for 3 × the class's states.
 */
static void class_shape(const struct factor *factor, double tick, double complex w,
                        double complex value, double complex *shape, double complex *work)
{
    const double *r = factor->part->rates;
    size_t last = (size_t)factor->count, twist = 0;
    double n = factor->count, least = INFINITY;
    double a = factor->part->transitions[1] * tick, b = factor->part->transitions[2] * tick;
    double complex *diagonal = work, *up = work + last + 1, *down = up + last + 1;

    for (size_t j = 0; j <= last; j++) {
        double on = (double)j;
        diagonal[j] = (n - on) * (w * r[0] + a) + on * (w * r[1] + b) - value;
        up[j] = pivot(diagonal[j] - (j > 0 ? (n - on + 1) * on * a * b * inverse(up[j - 1]) : 0));
    }
    for (size_t j = last + 1; j-- > 0;) {
        double on = (double)j;
        double complex log_slope =
            j < last ? (n - on) * (on + 1) * a * b * inverse(down[j + 1]) : 0;
        down[j] = pivot(diagonal[j] - log_slope);
        if (square(up[j] - log_slope) < least) {
            least = square(up[j] - log_slope);
            twist = j;
        }
    }
    shape[twist] = 1;
    for (size_t j = twist; j-- > 0;) {
        shape[j] = sqrt((n - (double)j) * (double)(j + 1) * a * b) * shape[j + 1] * inverse(up[j]);
        shape[j] = square(shape[j]) > NEGLIGIBLE * NEGLIGIBLE ? shape[j] : 0;
    }
    for (size_t j = twist + 1; j <= last; j++) {
        shape[j] = sqrt((n - (double)j + 1) * (double)j * a * b) * shape[j - 1] * inverse(down[j]);
        shape[j] = square(shape[j]) > NEGLIGIBLE * NEGLIGIBLE ? shape[j] : 0;
    }
}

/* The Kronecker product (4.25), for the member whose root z is. `work` has room for 4n. */
static void add_mode(struct family *family, double complex z, double complex *work)
{
    const struct mmpp *mmpp = family->spectrum->mmpp;
    size_t member = 0, length = 1;
    double strongest = 0;

    if (fabs(cimag(z)) < 1e-8 * cabs(z))
        z = creal(z);
    double complex *shape = mmpp_spectrum_add(family->spectrum, z);
    if (!shape)
        return;
    evaluate(family, z);
    for (size_t other = 0; other < (size_t)1 << family->n_swaps; other++) {
        double log_slope = square(member_log_slope(family, other, z));
        if (!(log_slope <= strongest)) {
            strongest = isnan(log_slope) ? INFINITY : log_slope;
            member = other;
        }
    }
    shape[0] = 1;
    for (size_t f = 0; f < mmpp->product.n_factors; f++) {
        const struct factor *factor = &mmpp->product.factors[f];
        const struct branches *branches = &family->branches[f];
        size_t states = (size_t)factor->states;
        if (states == 1)
            continue;
        class_shape(factor, mmpp->tick, branches->w, branches->value[way_of(family, member, f)],
                    work, work + states);
        length *= states;
        for (size_t i = length; i-- > 0;)
            shape[i] = shape[i / states] * work[i % states];
    }
}

/* False unless the state is the first of its family. */
static bool start_family(struct family *family, size_t state)
{
    const struct mmpp *mmpp = family->spectrum->mmpp;
    const struct product *product = &mmpp->product;
    size_t jumps[MAX_SWAPS] = {0}, stride = 1;

    family->occupancy = product->occupancy + state * product->width;
    family->steady = state == 0;
    family->n_swaps = 0;
    for (size_t f = product->n_factors; f-- > 0; stride *= (size_t)product->factors[f].states) {
        const double *copies = family->occupancy + product->factors[f].offset;
        if (product->factors[f].part->states == 1 || copies[0] == copies[1])
            continue;
        if (copies[0] < copies[1])
            return false;
        jumps[family->n_swaps] = stride * (size_t)(copies[0] - copies[1]);
        family->swaps[family->n_swaps++] = f;
    }
    size_t members = (size_t)1 << family->n_swaps;
    family->degree = members - family->steady;
    for (size_t k = 0; k < mmpp->n_sizes; k++) {
        family->poles[k] = 0;
        for (size_t member = 0; member < members; member++) {
            size_t other = state;
            for (size_t s = 0; s < family->n_swaps; s++)
                other += (member >> s & 1) * jumps[s];
            family->poles[k] += mmpp->arrivals[other * mmpp->n_sizes + k] > 0;
        }
        family->degree += (size_t)family->poles[k] * family->spectrum->approximant.degree;
    }
    return true;
}

/*
 * Starting points on a spiral, from the scale of the bursts to that of the smallest packet. They
 * turn by the golden angle, so no two are close.
 */
static void guess_roots(const struct family *family, double complex *roots)
{
    const struct mmpp *mmpp = family->spectrum->mmpp;
    double smallest = 1;

    for (size_t k = 0; k < mmpp->n_sizes; k++)
        smallest = fmin(smallest, mmpp->sizes[k]);
    double reach = 20 * family->spectrum->approximant.scale / smallest;
    for (size_t j = 0; j < family->degree; j++)
        roots[j] = 0.1 * pow(reach, sqrt(((double)j + 0.5) / (double)family->degree)) *
                   cexp(I * (2.39996 * (double)j + 0.5));
}

bool mmpp_spectrum_find_split(struct spectrum *spectrum)
{
    const struct mmpp *mmpp = spectrum->mmpp;
    struct family family = {.spectrum = spectrum,
                            .branches = xcalloc(mmpp->product.n_factors, sizeof(struct branches))};
    double complex *roots = xcalloc(mmpp->n + spectrum->conditions, sizeof *roots);
    double complex *work = xcalloc(4 * mmpp->n, sizeof *work);
    bool found = true;

    for (size_t state = 0; found && state < mmpp->n; state++) {
        if (!start_family(&family, state))
            continue;
        guess_roots(&family, roots);
        found = find_roots(&family, roots);
        for (size_t j = 0; found && j < family.degree; j++)
            add_mode(&family, roots[j], work);
    }
    free(family.branches);
    free(roots);
    free(work);
    return found;
}
