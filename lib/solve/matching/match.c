/* The thesis counts packets. Our formulas are in bits, which takes in fluid and mixed sizes. */
#include "lib/solve/matching/match.h"

#include <math.h>

#include "lib/model/link.h"
#include "lib/model/sizes.h"

/* The time grows as the square root of the count, and is about a second here. */
#define MAX_COPIES 1e10
/* So many standard deviations from its mean, a number of busy sources is too rare to matter. */
#define DEVIATIONS 12

const char *const matching_names[MATCH_COUNT] = {
    [MATCH_MOMENT] = "moment",
    [MATCH_ASYMPTOTIC] = "asymptotic",
    [MATCH_SIGMA] = "sigma",
    [MATCH_IDC] = "idc",
};

struct two_states {
    double high, low; /* bit/s */
    double falling,
        rising; /* a second; the thesis has α and β for a source, r₁ and r₂ for a match */
};

static struct two_states states_of(const struct part *part)
{
    size_t high = part->rates[1] > part->rates[0];

    return (struct two_states){part->rates[high], part->rates[1 - high],
                               part->transitions[1 + high], part->transitions[2 - high]};
}

static double switching_rate(struct two_states source)
{
    return source.falling + source.rising;
}

/* (high − low)² × P(high) × P(low). */
static double rate_variance(struct two_states source)
{
    return pow((source.high - source.low) / switching_rate(source), 2) * source.falling *
           source.rising;
}

/* 2 × the rate's variance / the switching rate, plus mean × E[L²]/E[L] for Poisson packets. */
double match_variance(const struct part *part)
{
    bool periodic = part->arrivals.kind == ARRIVALS_PERIODIC;
    double noise = part_mean(part) * sizes_biased_mean(&part->arrivals);

    if (part->states == 1)
        return periodic ? 0 : noise;

    struct two_states source = states_of(part);
    double bursts = 2 * rate_variance(source) / switching_rate(source);
    if (!periodic)
        return bursts + noise;
    /* (3.8) takes a burst for a geometric number of packets, which varies a little less. */
    return source.low > 0
               ? bursts
               : fmax(bursts - noise * pow(source.falling / switching_rate(source), 2), 0);
}

/* What the match's Poisson packets bring of that variance by themselves. */
static double poisson_variance(const struct part *part)
{
    return part_mean(part) * sizes_biased_mean(&part->arrivals);
}

static bool too_regular(struct error *error)
{
    return fail(error, "the sources vary too little for any MMPP to match; use the sigma method");
}

/* 1 − (1 − e⁻ˣ)/x: how much of its long-run slope the variance has after x time constants (3.2). */
static double second_shape(double x)
{
    return x < 1e-4 ? x / 2 * (1 - x / 3) : 1 + expm1(-x) / x;
}

/* The third cumulant over a time t is 6 t³ × this × the rate's, from (3.11) and (3.12). */
static double third_shape(double x)
{
    return x < 1e-2 ? (1 - x / 2 + 0.15 * x * x) / 6
                    : (x * (1 + exp(-x)) + 2 * expm1(-x)) / pow(x, 3);
}

/* (3.16) and (3.17): the two states with these cumulants of the rate. */
static struct two_states from_cumulants(double mean, double variance, double third,
                                        double switching)
{
    double skew = third / pow(variance, 1.5);
    double odds = exp(asinh(skew / 2)); /* √(time low / time high) */

    return (struct two_states){mean + sqrt(variance) * odds, mean - sqrt(variance) / odds,
                               switching / (1 + 1 / (odds * odds)), switching / (1 + odds * odds)};
}

/* Solves (3.14), second_shape(rate × lag) = grown, by bisection. */
static double solve_switching_rate(double grown, double lag)
{
    double low = 1e-15, high = 1e15;

    while (high > low * (1 + 1e-13)) {
        double middle = sqrt(low * high);
        *(second_shape(middle) < grown ? &low : &high) = middle;
    }
    return high / lag;
}

static bool match_moments(const struct part *part, double copies, double lag,
                          struct two_states *match, struct error *error)
{
    struct two_states source = states_of(part);
    double switching = switching_rate(source), variance = rate_variance(source),
           mean = part_mean(part);
    double third =
        variance * (source.high - source.low) * (source.falling - source.rising) / switching;

    /* Evenly spaced packets lack the match's Poisson noise, for which its rates must make room. */
    if (part->arrivals.kind == ARRIVALS_PERIODIC) {
        double t = lag > 0 ? lag : 2 / switching, packet = part->arrivals.packet;
        double late = match_variance(part) - poisson_variance(part);
        double early =
            2 * variance / switching * second_shape(switching * t) - poisson_variance(part);
        if (late <= 0)
            return too_regular(error);
        if (early <= 0 || early >= late)
            return fail(
                error,
                "no MMPP has the sources' variance over %.4g s; use a %s lag, or the idc method", t,
                early <= 0 ? "longer" : "shorter");
        third = 6 * t * t * third * third_shape(switching * t) - 3 * packet * early -
                mean * packet * packet;
        switching = solve_switching_rate(early / late, t);
        third /= 6 * t * t * third_shape(switching * t);
        variance = late * switching / 2;
    }
    *match = from_cumulants(copies * mean, copies * variance, copies * third, switching);
    if (match->low < -1e-9 * match->high)
        return fail(error,
                    "these moments need a negative rate; use more sources, or the idc method");
    match->low = match->low < 1e-12 * match->high ? 0 : match->low;
    return true;
}

/* The birth-death chain of the busy sources, of which more than `border` make an overload. */
struct busy_chain {
    struct two_states source;
    double copies, border;
    size_t reach; /* the states on either side of the border that matter */
};

/* π(busy + 1)/π(busy) in (3.18). */
static double growth(const struct busy_chain *chain, double busy)
{
    return (chain->copies - busy) * chain->source.rising / ((busy + 1) * chain->source.falling);
}

/* Whether every eigenvalue of the overload's generator is below −rate, by its pivots' signs. */
static bool ends_faster(const struct busy_chain *chain, double rate)
{
    double extra = 0; /* what the states above add to a pivot */

    for (size_t i = chain->reach; i > 0; i--) {
        double busy = chain->border + (double)i;
        if (busy > chain->copies)
            continue;
        double pivot = busy * chain->source.falling - rate - extra;
        if (!(pivot > 0))
            return false;
        extra = (chain->copies - busy + 1) * chain->source.rising * (rate + extra) / pivot;
    }
    return true;
}

/* η in (3.22), which is at most 1/(the mean length of an overload). */
static double overload_decay(const struct busy_chain *chain, double high)
{
    double low = 0;

    while (high - low > 1e-11 * high) {
        double middle = (low + high) / 2;
        *(ends_faster(chain, middle) ? &low : &high) = middle;
    }
    return high;
}

/* (3.19) to (3.21), and for Σ-matching the rates at which the chain crosses the border (3.24). */
static struct two_states split(const struct busy_chain *chain)
{
    struct two_states source = chain->source;
    double over = 0, under = 0, above = 0, below = 0, weight = 1;

    for (size_t i = 0; i <= chain->reach && (double)i <= chain->border; i++) {
        double busy = chain->border - (double)i;
        under += weight;
        below += weight * busy;
        weight /= busy > 0 ? growth(chain, busy - 1) : 1;
    }
    weight = 1;
    for (size_t i = 1; i <= chain->reach && chain->border + (double)i <= chain->copies; i++) {
        double busy = chain->border + (double)i;
        weight *= growth(chain, busy - 1);
        over += weight;
        above += weight * busy;
    }
    double crossings = (chain->copies - chain->border) * source.rising;
    double base = chain->copies * source.low, step = source.high - source.low;
    return (struct two_states){base + step * above / over, base + step * below / under,
                               crossings / over, crossings / under};
}

static bool match_overload(const struct part *part, double copies,
                           const struct match_options *options, struct two_states *match,
                           struct error *error)
{
    struct two_states source = states_of(part);
    double busy = copies * source.rising / switching_rate(source), factor = 1;
    struct busy_chain chain = {
        source, copies, fmin(ceil(busy * (1 - 1e-14)), copies - 1),
        (size_t)(DEVIATIONS * sqrt(busy * source.falling / switching_rate(source))) + 60};

    if (options->split_at_capacity) {
        chain.border = floor((busy + options->spare / (source.high - source.low)) * (1 + 1e-14));
        if (chain.border < 0 || chain.border >= copies ||
            fabs(chain.border - busy) > (double)chain.reach)
            return fail(error, "the sources %s exceed the capacity; use --split mean",
                        options->spare > 0 ? "hardly ever" : "nearly always");
        chain.reach *= 2;
    }
    *match = split(&chain);
    if (options->method == MATCH_ASYMPTOTIC)
        factor = overload_decay(&chain, match->falling) / match->falling;
    if (options->method == MATCH_IDC) {
        double wanted = copies * (match_variance(part) - poisson_variance(part));
        if (wanted <= 0)
            return too_regular(error);
        factor = 2 * rate_variance(*match) / switching_rate(*match) / wanted; /* (3.26) */
    }
    match->falling *= factor;
    match->rising *= factor;
    return true;
}

static bool check_part(const struct part *part, double copies, struct error *error)
{
    if (part->arrivals.kind == ARRIVALS_BERNOULLI || part->arrivals.kind == ARRIVALS_BUCKET)
        return fail(error, "matching takes fluid, periodic and Poisson sources; write it as onoff");
    if (part->states > 2)
        return fail(error,
                    "matching takes sources of two states, not %zu; use plain on and off times",
                    part->states);
    if (copies > MAX_COPIES || copies * part_top_rate(part) > RATE_MAX)
        return fail(error, "matching takes up to %g sources, with peaks of %g bit/s in all",
                    MAX_COPIES, RATE_MAX);
    return true;
}

bool match_part(struct source *matched, const struct part *part, double copies,
                const struct match_options *options, struct error *error)
{
    struct arrivals arrivals = part->arrivals;
    struct two_states match;

    if (!check_part(part, copies, error))
        return false;
    if (arrivals.kind == ARRIVALS_PERIODIC)
        arrivals.kind = ARRIVALS_POISSON;
    if (part->states == 1 || part->rates[0] == part->rates[1])
        return source_add_chain(matched, &arrivals, 1, 1, &(double){copies * part->rates[0]},
                                &(double){0}, error);
    if (options->method == MATCH_MOMENT ? !match_moments(part, copies, options->lag, &match, error)
                                        : !match_overload(part, copies, options, &match, error))
        return false;
    /* The bounds of a transition rate in a configuration. */
    if (!(fmin(match.falling, match.rising) >= 1e-30 && switching_rate(match) <= 1e15 &&
          match.high <= RATE_MAX))
        return fail(error, "the matched rates are out of range; use another method");
    return source_add_chain(matched, &arrivals, 1, 2, (double[]){match.high, match.low},
                            (double[]){0, match.falling, match.rising, 0}, error);
}
