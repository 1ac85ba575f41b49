/*
 * The method `multiscale`, after Salvador and Valadas: one two-state MMPP for each exponential in
 * the autocovariance, and their shares of time from the distribution of a frame.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/units.h"
#include "lib/fit/idc.h"
#include "lib/fit/marginal.h"
#include "lib/fit/nnls.h"

#define MOST_CHAINS 7
#define MOST_DECAYS 64
#define FASTEST 4.0     /* decay, a frame */
#define DECAY_STEP 1.5  /* between those that are offered */
#define LEAST_APART 3.0 /* the ratio of two chains' decays */
#define NEGLIGIBLE 0.01 /* a chain's share of the IDC, at the lag where that is largest */

#define NOISE_TERMS 3 /* two-valued terms that stand in for the Poisson packets' own variation */
#define MOST_LEVELS (1 << (MOST_CHAINS + NOISE_TERMS))
#define MOST_ODDS 20.0 /* ln((1 − busy)/busy) lies within ± this */
#define STIFFNESS 1e-3 /* keeps the chains alike where the distribution cannot tell them apart */

struct chains {
    size_t n;
    struct modulation at[MOST_DECAYS];
    double odds[MOST_CHAINS];
};

/* A distribution of few values, in rising order. */
struct levels {
    size_t n;
    struct level {
        double value, share;
    } at[MOST_LEVELS];
};

struct target {
    size_t n;
    double *totals;  /* [i] is the sum of (frame − 1)/n over the i smallest frames */
    double variance; /* of a frame */
    struct levels noise;
};

/* The IDC of a sum of chains never falls, so a dip is bridged, on the safe side. */
static void bridge_dips(struct idc_curve *curve, struct fit *fit)
{
    bool remarked = false;

    for (size_t i = 1; i < curve->n; i++) {
        struct lag *lag = &curve->at[i];
        if (!remarked && lag[-1].idc > lag->idc * (1.2 + 4 * lag->noise)) {
            fit_remark(fit,
                       "The IDC falls at %s, as a regular pattern makes it; the model's cannot.",
                       format_time(lag->time * curve->frame).text);
            remarked = true;
        }
        lag->idc = fmax(lag->idc, lag[-1].idc);
    }
}

static bool matters(const struct idc_curve *curve, struct modulation modulation)
{
    for (size_t i = 0; i < curve->n; i++) {
        if (modulation_idc(modulation, curve->at[i].time) > NEGLIGIBLE * curve->at[i].idc)
            return true;
    }
    return false;
}

/* Finds the variances for the decays, and drops the chains that get next to none. */
static void weigh_chains(const struct idc_curve *curve, struct chains *chains)
{
    double a[SCALES_MAX * MOST_DECAYS], b[SCALES_MAX], x[MOST_DECAYS];
    double unit = curve->at[0].idc;
    size_t n = chains->n;

    for (size_t i = 0; i < curve->n; i++) {
        const struct lag *lag = &curve->at[i];
        double error = lag->idc * hypot(lag->noise, 0.03);
        b[i] = (lag->idc - curve->packet) / error;
        for (size_t j = 0; j < n; j++)
            a[i * n + j] =
                modulation_idc((struct modulation){unit, chains->at[j].decay}, lag->time) / error;
    }
    nnls(curve->n, n, a, b, x);
    chains->n = 0;
    for (size_t j = 0; j < n; j++) {
        struct modulation chain = {x[j] * unit, chains->at[j].decay};
        if (matters(curve, chain))
            chains->at[chains->n++] = chain;
    }
}

/* Makes one of the two nearest chains, if there are too many or those are too near. */
static bool merge_nearest(struct chains *chains)
{
    double least = INFINITY;
    size_t first = 0;

    for (size_t j = 0; j + 1 < chains->n; j++) {
        if (chains->at[j].decay / chains->at[j + 1].decay < least) {
            least = chains->at[j].decay / chains->at[j + 1].decay;
            first = j;
        }
    }
    if (chains->n <= MOST_CHAINS && least >= LEAST_APART)
        return false;

    /* Keeps the pair's variance, and the limit of its IDC. */
    struct modulation *pair = &chains->at[first];
    double variance = pair[0].variance + pair[1].variance;
    pair[1] = (struct modulation){
        variance, variance / (pair[0].variance / pair[0].decay + pair[1].variance / pair[1].decay)};
    memmove(pair, pair + 1, (--chains->n - first) * sizeof *pair);
    return true;
}

/* The IDC is the autocovariance integrated twice, and is the steadier of the two to match. */
static void match_autocovariance(const struct idc_curve *curve, struct chains *chains)
{
    double decay = FASTEST;

    while (chains->n < MOST_DECAYS && decay * curve->at[curve->n - 1].time >= 1) {
        chains->at[chains->n++].decay = decay;
        decay /= DECAY_STEP;
    }
    weigh_chains(curve, chains);
    while (merge_nearest(chains))
        continue;
    if (chains->n > 0)
        weigh_chains(curve, chains);
}

static double busy_of(double odds)
{
    return 1 / (1 + exp(odds));
}

/* Adds an independent term with two values and a mean of 0, by merging two shifted copies. */
static void add_term(struct levels *levels, double variance, double busy)
{
    double down = swing_down(variance, busy), up = swing_up(variance, busy);
    struct level *at = levels->at;
    size_t low = levels->n, high = levels->n;

    /* From the top, so that a level is overwritten only once both of its copies are placed. */
    for (levels->n *= 2; low > 0;) {
        size_t to = low + high - 1;
        if (high > 0 && (high >= low || at[high - 1].value + up >= at[low - 1].value - down)) {
            high--;
            at[to] = (struct level){at[high].value + up, at[high].share * busy};
        } else {
            low--;
            at[to] = (struct level){at[low].value - down, at[low].share * (1 - busy)};
        }
    }
}

static void aim_at(const struct series *series, const struct idc_curve *curve,
                   struct target *target)
{
    struct marginal marginal = marginal_of(series);
    double packet = curve->packet, total = 0;

    for (size_t i = 0; i <= marginal.n; i++) {
        double next = total + (marginal.sorted[i] / curve->mean - 1) / (double)marginal.n;
        marginal.sorted[i] = total;
        total = next;
    }
    target->n = marginal.n;
    target->totals = marginal.sorted;
    target->variance = curve->at[0].idc;
    target->noise = (struct levels){1, {{0, 1}}};

    /* Together they have a Poisson count's variance and third moment. */
    double variance = packet / NOISE_TERMS;
    for (int i = 0; packet > 0 && i < NOISE_TERMS; i++)
        add_term(&target->noise, variance, (1 - packet / sqrt(packet * packet + 4 * variance)) / 2);
}

/* The integral of the measured quantile function, less the mean, from 0 to `share`. */
static double total_below(const struct target *target, double share)
{
    double place = share * (double)target->n;
    size_t i = place < (double)target->n ? (size_t)place : target->n - 1;

    return target->totals[i] + (place - (double)i) * (target->totals[i + 1] - target->totals[i]);
}

/* How much of the mean rate the chains need to keep their quiet rates from going negative. */
static double depth(const struct chains *chains)
{
    double sum = 0;

    for (size_t j = 0; j < chains->n; j++)
        sum += swing_down(chains->at[j].variance, busy_of(chains->odds[j]));
    return sum;
}

/*
 * Half the mean squared distance between the two quantile functions, over the variance, less a
 * constant: both variances are fixed, so only the product of the two functions is left.
 */
static double mismatch(const struct target *target, const struct chains *chains)
{
    struct levels levels;
    double product = 0, share = 0, before = 0, sum = 0, squares = 0;

    levels.n = target->noise.n;
    memcpy(levels.at, target->noise.at, levels.n * sizeof *levels.at);
    for (size_t j = 0; j < chains->n; j++) {
        add_term(&levels, modulation_idc(chains->at[j], 1), busy_of(chains->odds[j]));
        sum += chains->odds[j];
        squares += chains->odds[j] * chains->odds[j];
    }
    for (size_t i = 0; i < levels.n; i++) {
        share += levels.at[i].share;
        double total = total_below(target, share);
        product += levels.at[i].value * (total - before);
        before = total;
    }
    return STIFFNESS * (squares - sum * sum / (double)chains->n) - product / target->variance;
}

/* Moves to `trial` if it is better, once all its chains are made rare enough for their depth. */
static bool try_odds(const struct target *target, struct chains trial, struct chains *best,
                     double *least)
{
    double shift = 2 * log(fmax(depth(&trial), 1));

    for (size_t j = 0; j < trial.n; j++)
        trial.odds[j] += shift;
    double error = mismatch(target, &trial);
    if (!(error < *least))
        return false;
    *best = trial;
    *least = error;
    return true;
}

/* The paper's iteration need not converge; this descends from the best share common to all. */
static void match_distribution(const struct target *target, struct chains *chains)
{
    double least = INFINITY;

    for (int half = -12; half <= 2 * MOST_ODDS; half++) {
        struct chains trial = *chains;
        for (size_t j = 0; j < trial.n; j++)
            trial.odds[j] = half / 2.0;
        try_odds(target, trial, chains, &least);
    }
    for (int sweep = 0, halvings = 0; sweep < 40 && halvings < 6; sweep++) {
        bool moved = false;
        for (size_t move = 0; move < 2 * chains->n; move++) {
            struct chains trial = *chains;
            trial.odds[move / 2] += ldexp(move % 2 ? -1 : 1, -halvings);
            if (fabs(trial.odds[move / 2]) <= MOST_ODDS)
                moved |= try_odds(target, trial, chains, &least);
        }
        halvings += !moved;
    }
}

bool fit_multiscale(const struct fit_input *input, struct fit *fit, struct error *error)
{
    struct idc_curve curve;
    struct chains chains = {0};
    struct minisource parts[MOST_CHAINS];
    struct target target;

    fit->method = METHOD_MULTISCALE;
    if (!idc_measure(input, &curve, fit, error))
        return false;
    if (!idc_is_flat(&curve)) {
        bridge_dips(&curve, fit);
        match_autocovariance(&curve, &chains);
    }
    if (chains.n > 0) {
        aim_at(input->series, &curve, &target);
        match_distribution(&target, &chains);
        free(target.totals);
    }

    /* The chains share the rate that is left when all are quiet. */
    double spare = 1 - depth(&chains);
    for (size_t j = 0; j < chains.n; j++) {
        double busy = busy_of(chains.odds[j]);
        double mean = swing_down(chains.at[j].variance, busy) + spare / (double)chains.n;
        parts[j] = (struct minisource){chains.at[j], mean, busy, 1};
    }
    return idc_build(&curve, parts, chains.n, fit, error);
}
