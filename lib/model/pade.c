#include "lib/model/pade.h"

#include <math.h>

/* No approximant up to PADE_MAX_ORDER has a pole, or falls under 1 + x, further out than this. */
#define FURTHEST_REACH 1e4

static bool is_exact(struct pade order)
{
    return order.n == 0 && order.m == 0;
}

/*
 * eˣ ≈ N(x)/D(x), so g = ((N − D)/x)/D. The polynomials are subtracted term by term, which keeps
 * every digit when x is tiny. D is positive up to the pole, if there is one, and negative after.
 */
static double approximant(struct pade order, double x)
{
    double n = order.n, m = order.m;
    double above = 1, below = 1; /* coefficients of xᵏ in N and D */
    double difference = 0, denominator = 1, power = 1;

    for (unsigned k = 0; k < order.n || k < order.m; k++) {
        double step = (n + m - k) * (k + 1);
        above *= (n - k) / step;
        below *= -(m - k) / step;
        difference += (above - below) * power;
        power *= x;
        denominator += below * power;
    }
    return denominator > 0 ? difference / denominator : NAN;
}

double pade_factor(struct pade order, double x)
{
    if (is_exact(order))
        return x == 0 ? 1 : isinf(x) ? INFINITY : expm1(x) / x;
    double g = approximant(order, x);
    return g >= 1 - 1e-15 ? fmax(g, 1) : NAN;
}

double pade_reach(struct pade order)
{
    double good = 0, bad = FURTHEST_REACH;

    if (!isnan(pade_factor(order, bad)))
        return INFINITY;
    for (int i = 0; i < 64; i++) {
        double x = (good + bad) / 2;
        if (isnan(pade_factor(order, x)))
            bad = x;
        else
            good = x;
    }
    return bad;
}

bool pade_is_cautious(struct pade order)
{
    return is_exact(order) || order.m % 2 == 1;
}
