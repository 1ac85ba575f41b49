#include "lib/model/period.h"

#include <math.h>

/* Moments are typed with four or five digits; closer than this, they count as equal. */
#define SAME 1e-4

/* Two means, and the weight of the longer. Everything below has a mean of 1. */
struct mixture {
    double shorter, longer, weight;
};

/*
 * The two points whose weighted powers add up to u1, u2 and u3: the roots of z² − xz + y, as in
 * (15) of the three-moment paper. The weight leaves 0 to 1 when u2 < u1².
 */
static bool two_points(double u1, double u2, double u3, struct mixture *mix)
{
    double x = (u3 - u1 * u2) / (u2 - u1 * u1);
    double y = u1 * x - u2;
    double root = sqrt(x * x - 4 * y);

    mix->longer = (x + root) / 2;
    mix->shorter = y / mix->longer;
    mix->weight = (u1 - mix->shorter) / root;
    return isfinite(mix->weight) && mix->shorter > 0 && mix->longer > 0 && mix->weight > 0;
}

static void add_erlang(struct period *period, unsigned order, double stage_mean, double entry)
{
    for (unsigned i = 0; i < order; i++) {
        period->stages[period->n_stages++] = (struct stage){
            .mean = stage_mean,
            .entry = i == 0 ? entry : 0,
            .onward = i + 1 < order ? 1 : 0,
        };
    }
}

/* k equal stages in series have m2 = (k + 1)/k and m3 = (k + 1)(k + 2)/k². */
static bool match_erlang(struct period *period, double m2, double m3)
{
    for (unsigned order = 1; order <= PERIOD_MAX_ORDER; order++) {
        double k = order;
        if (fabs(m2 * k / (k + 1) - 1) < SAME && fabs(m3 * k * k / (k + 1) / (k + 2) - 1) < SAME) {
            add_erlang(period, order, 1 / k, 1);
            return true;
        }
    }
    return false;
}

/* A little less variable than exponential: a short stage, and then perhaps a longer one. */
static bool match_two_in_series(struct period *period, double m2, double m3)
{
    struct mixture mix;

    if (m2 >= 2 || !two_points(1, m2 / 2, m3 / 6, &mix))
        return false;
    double onward = (1 - mix.shorter) / mix.longer;
    if (onward <= 0 || onward > 1)
        return false;
    period->stages[0] = (struct stage){.mean = mix.shorter, .entry = 1, .onward = onward};
    period->stages[1] = (struct stage){.mean = mix.longer};
    period->n_stages = 2;
    return true;
}

/*
 * One of two Erlang distributions of the same order k, whose j-th moment is k(k+1)...(k+j−1) times
 * the j-th power of a stage's mean. Order 1 is the hyperexponential of the three-moment paper.
 */
static bool match_two_erlangs(struct period *period, double m2, double m3, double longest_stage)
{
    for (unsigned order = 1; order <= PERIOD_MAX_ORDER; order++) {
        double k = order;
        struct mixture mix;
        if (two_points(1 / k, m2 / (k * (k + 1)), m3 / (k * (k + 1) * (k + 2)), &mix) &&
            mix.weight < 1 && mix.longer <= longest_stage) {
            add_erlang(period, order, mix.shorter, 1 - mix.weight);
            add_erlang(period, order, mix.longer, mix.weight);
            return true;
        }
    }
    return false;
}

static bool match(struct period *period, double m2, double m3)
{
    /* A low order may match m3 by a rare, very long stage, so short stages are tried first. */
    return match_erlang(period, m2, m3) || match_two_in_series(period, m2, m3) ||
           (m2 < 2 && match_two_erlangs(period, m2, m3, 1)) ||
           match_two_erlangs(period, m2, m3, INFINITY);
}

/* Raises the moments to 1% above the least that the highest order can match. */
static bool match_more_variable(struct period *period, double m2, double m3)
{
    const double k = PERIOD_MAX_ORDER;

    if (m2 <= (k + 1) / k * (1 + SAME) && m3 <= (k + 1) * (k + 2) / (k * k) * (1 + 3 * SAME)) {
        add_erlang(period, PERIOD_MAX_ORDER, 1 / k, 1);
        return true;
    }
    m2 = fmax(m2, (k + 1) / k * 1.01);
    return match(period, m2, fmax(m3, m2 * m2 * (k + 2) / (k + 1) * 1.01));
}

struct period period_exponential(double mean)
{
    return (struct period){.n_stages = 1, .stages = {{.mean = mean, .entry = 1}}};
}

bool period_match(struct period *period, double mean, double m2, double m3, struct error *error)
{
    if (!(m2 >= 1))
        return fail(error, "m2 is E[X²]/mean², which is at least 1 (2 for an exponential time)");
    if (!(m3 >= m2 * m2 * (1 - SAME)))
        return fail(error,
                    "no time has these moments: m3 is E[X³]/mean³, which is at least m2² = %g "
                    "(6 for an exponential time)",
                    m2 * m2);
    period->n_stages = 0;
    if (!match(period, m2, m3) && !match_more_variable(period, m2, m3))
        return fail(error, "m2 and m3 are too large to match with exponential stages");
    for (size_t i = 0; i < period->n_stages; i++)
        period->stages[i].mean *= mean;
    return true;
}
