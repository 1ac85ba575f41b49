#include "lib/fit/idc.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/units.h"
#include "lib/model/link.h"

/* A lag must fit in the series this often. Its IDC then errs by √(2/16), or 35%, at most. */
#define LEAST_WINDOWS 16

/* Standard errors. Dozens of lags are tested, and none should pass by chance. */
#define SIGNIFICANT 4.0

/* An IDC below this is the rounding error of a constant rate. */
#define ROUNDING 1e-12

/* One chain is given up if the measured IDC is this many times its own, beyond the noise. */
#define MOST_EXCESS 1.5

/* The estimate of d can alternate between two sets of lags, so its iteration needs an end. */
#define ROUNDS 30

/* Of the histogram filter. It halves them, to 20, 10, 5 and 2. */
#define FIRST_BINS 40

/* By this dt the IDC is at 90% of its limit, and longer lags only add noise. */
#define IDC_PLATEAU 10.0

void fit_remark(struct fit *fit, const char *format, ...)
{
    size_t used = strlen(fit->remark);
    va_list arguments;

    if (used > 0 && used + 1 < sizeof fit->remark)
        fit->remark[used++] = ' ';
    va_start(arguments, format);
    vsnprintf(fit->remark + used, sizeof fit->remark - used, format, arguments);
    va_end(arguments);
}

/* Poisson packets alone give an IDC of one packet. Clearly smoother data is fitted as a fluid. */
static void choose_arrivals(struct idc_curve *curve, struct fit *fit)
{
    if (curve->packet == 0)
        fit_remark(fit, "No packet size is known, so arrivals are fluid.");
    for (size_t i = 0; i < curve->n && curve->packet > 0; i++) {
        const struct lag *lag = &curve->at[i];
        if (lag->idc * (1.02 + SIGNIFICANT * lag->noise) < curve->packet) {
            fit_remark(fit,
                       "The IDC is %.2g at %s, below Poisson packets' 1, so arrivals are fluid.",
                       lag->idc / curve->packet, format_time(lag->time * curve->frame).text);
            curve->packet = 0;
        }
    }
}

bool idc_measure(const struct fit_input *input, struct idc_curve *curve, struct fit *fit,
                 struct error *error)
{
    const struct scales *scales = input->scales;
    double mean = scales->mean, rate = mean / scales->frame, known = (double)scales->known;

    *curve = (struct idc_curve){.frame = scales->frame, .mean = mean};
    if (!(rate >= RATE_MIN && rate <= RATE_MAX))
        return fail(error, "the mean rate is %g bit/s, outside %g to %g; check the unit and frame",
                    rate, RATE_MIN, RATE_MAX);
    for (size_t i = 0; i < scales->n; i++) {
        const struct scale *scale = &scales->at[i];
        double time = (double)scale->frames;
        if (i >= 2 && time * LEAST_WINDOWS > known)
            break;
        curve->at[curve->n++] = (struct lag){
            .time = time,
            .idc = scale->variance / (mean * mean * time),
            .third = scale->third / (mean * mean * mean * time),
            .noise = sqrt(2 * time / known),
        };
    }
    curve->packet = input->packet / mean;
    choose_arrivals(curve, fit);
    return true;
}

bool idc_is_flat(const struct idc_curve *curve)
{
    for (size_t i = 0; i < curve->n; i++) {
        if (curve->at[i].idc > curve->packet * (1 + SIGNIFICANT * curve->at[i].noise) + ROUNDING)
            return false;
    }
    return true;
}

double idc_shape(double x)
{
    return x < 1e-4 ? x / 2 * (1 - x / 3) : 1 + expm1(-x) / x;
}

double modulation_idc(struct modulation modulation, double time)
{
    return 2 * modulation.variance / modulation.decay * idc_shape(modulation.decay * time);
}

double histogram_filter(const double *values, size_t n)
{
    double least = INFINITY, most = -INFINITY;

    for (size_t i = 0; i < n; i++) {
        least = fmin(least, values[i]);
        most = fmax(most, values[i]);
    }
    if (!(most > least))
        return least;
    for (size_t bins = FIRST_BINS;; bins /= 2) {
        double sums[FIRST_BINS] = {0};
        size_t counts[FIRST_BINS] = {0}, peak = 0;
        for (size_t i = 0; i < n; i++) {
            double place = (values[i] - least) / (most - least) * (double)bins;
            size_t bin = (size_t)fmin(place, (double)bins - 1);
            sums[bin] += values[i];
            if (++counts[bin] > counts[peak])
                peak = bin;
        }
        if (2 * counts[peak] > n || bins == 2)
            return sums[peak] / (double)counts[peak];
    }
}

/* A time constant of over four times the longest lag cannot be told from a longer one. */
static double least_decay(const struct idc_curve *curve)
{
    return 0.25 / curve->at[curve->n - 1].time;
}

/*
 * A start for the iteration. For decays 10% apart, it fits the variance by least squares of the
 * IDC's relative errors, each weighted by its noise, and keeps the decay that leaves the least.
 */
static struct modulation coarse_estimate(const struct idc_curve *curve)
{
    struct modulation best = {ROUNDING, DECAY_MAX};
    double best_gain = 0, decay = DECAY_MAX;

    while (decay >= least_decay(curve)) {
        double across = 0, along = 0;
        for (size_t i = 0; i < curve->n; i++) {
            const struct lag *lag = &curve->at[i];
            double error = (lag->idc + ROUNDING) * (lag->noise + 0.01);
            double unit = modulation_idc((struct modulation){1, decay}, lag->time) / error;
            across += unit * (lag->idc - curve->packet) / error;
            along += unit * unit;
        }
        if (across > 0 && across * across / along > best_gain) {
            best_gain = across * across / along;
            best = (struct modulation){across / along, decay};
        }
        decay /= 1.1;
    }
    return best;
}

/*
 * I = IDC(∞) − 1, in packets, as (IDC(t) − 1)/f(dt) where the curve levels off, or at the last lag.
 */
static double estimate_limit(const struct idc_curve *curve, double decay)
{
    double values[SCALES_MAX];
    size_t n = 0;

    for (size_t i = 0; i < curve->n; i++) {
        const struct lag *lag = &curve->at[i];
        double x = decay * lag->time;
        if ((x >= IDC_KNEE && (x <= IDC_PLATEAU || n < 3)) || (n == 0 && i + 1 == curve->n))
            values[n++] = (lag->idc - curve->packet) / idc_shape(x);
    }
    return histogram_filter(values, n);
}

/* Solves f(dt) = fraction for d by bisection, which is (3.14). */
static double solve_decay(const struct idc_curve *curve, double time, double fraction)
{
    double low = least_decay(curve), high = DECAY_MAX;

    while (high > low * (1 + 1e-7)) {
        double middle = sqrt(low * high);
        *(idc_shape(middle * time) < fraction ? &low : &high) = middle;
    }
    return high;
}

static double estimate_decay(const struct idc_curve *curve, double decay, double limit)
{
    double values[SCALES_MAX];
    size_t n = 0;

    do {
        const struct lag *lag = &curve->at[n];
        values[n++] = solve_decay(curve, lag->time, (lag->idc - curve->packet) / limit);
    } while (n < curve->n && decay * curve->at[n].time <= IDC_KNEE);
    return histogram_filter(values, n);
}

/* I and d each depend on the other, so they are estimated in turn. Then variance = I × d/2. */
struct modulation idc_estimate(const struct idc_curve *curve)
{
    struct modulation estimate = coarse_estimate(curve);

    for (int round = 0; round < ROUNDS; round++) {
        double before = estimate.decay, limit = estimate_limit(curve, before);
        if (limit <= ROUNDING)
            break;
        estimate.decay = estimate_decay(curve, before, limit);
        estimate.variance = limit * estimate.decay / 2;
        if (fabs(estimate.decay / before - 1) < 1e-4)
            break;
    }
    return estimate;
}

/* The first lag at which the measured IDC is clearly above the model's, or NULL. */
static const struct lag *find_excess(const struct idc_curve *curve, struct modulation modulation)
{
    for (size_t i = 0; i < curve->n; i++) {
        const struct lag *lag = &curve->at[i];
        double model = curve->packet + modulation_idc(modulation, lag->time);
        if (lag->idc > model * (MOST_EXCESS + SIGNIFICANT * lag->noise))
            return lag;
    }
    return NULL;
}

/* The fastest fluid chain that has the data's IDC at one frame, and no less at any longer lag. */
static struct modulation envelope(const struct idc_curve *curve)
{
    struct modulation fluid = {.decay = DECAY_MAX};

    for (size_t i = 0; i < curve->n;) {
        fluid.variance = curve->at[0].idc / modulation_idc((struct modulation){1, fluid.decay}, 1);
        if (i > 0 && modulation_idc(fluid, curve->at[i].time) < curve->at[i].idc &&
            fluid.decay > least_decay(curve))
            fluid.decay /= 1.02;
        else
            i++;
    }
    return fluid;
}

struct modulation idc_match(struct idc_curve *curve, struct fit *fit)
{
    struct modulation estimate = idc_estimate(curve);
    const struct lag *excess = find_excess(curve, estimate);

    if (!excess)
        return estimate;
    fit_remark(
        fit,
        "The IDC does not level off as a two-state chain's does (see %s), so this is a fluid "
        "whose IDC lies above the measured one; auto or multiscale will fit closer.",
        format_time(excess->time * curve->frame).text);
    curve->packet = 0;
    return envelope(curve);
}

double max_busy_fraction(double mean, double variance)
{
    return 1 / (1 + variance / (mean * mean));
}

double swing_down(double variance, double busy)
{
    return sqrt(variance * busy / (1 - busy));
}

double swing_up(double variance, double busy)
{
    return sqrt(variance * (1 - busy) / busy);
}

static bool add_minisource(const struct idc_curve *curve, const struct arrivals *arrivals,
                           const struct minisource *part, struct source *source,
                           struct error *error)
{
    double unit = curve->mean / curve->frame, variance = part->modulation.variance;
    double decay = part->modulation.decay / curve->frame;
    double quiet = part->mean - swing_down(variance, part->busy);
    double rates[] = {unit * (part->mean + swing_up(variance, part->busy)),
                      quiet > 1e-9 * part->mean && unit * quiet >= RATE_MIN ? unit * quiet : 0};
    double transitions[] = {0, decay * (1 - part->busy), decay * part->busy, 0};

    if (!(rates[0] >= RATE_MIN))
        return fail(error, "the model needs a rate below %g bit/s; check the unit and frame",
                    RATE_MIN);
    return source_add_chain(source, arrivals, part->count, 2, rates, transitions, error);
}

bool idc_build(const struct idc_curve *curve, const struct minisource *parts, size_t n,
               struct fit *fit, struct error *error)
{
    struct arrivals arrivals = {.kind = curve->packet > 0 ? ARRIVALS_POISSON : ARRIVALS_FLUID,
                                .packet = curve->packet * curve->mean};
    double rate = curve->mean / curve->frame;
    bool built = true;

    if (n == 0) {
        fit_remark(fit, "The rate does not vary measurably, so the model has one state.");
        built = source_add_chain(&fit->source, &arrivals, 1, 1, &rate, &(double){0}, error);
    }
    for (size_t i = 0; built && i < n; i++)
        built = add_minisource(curve, &arrivals, &parts[i], &fit->source, error);
    if (built && !(source_top_rate(&fit->source) <= 0.999 * RATE_MAX))
        built = fail(error, "the model's peak is above %s; look for a stray huge value",
                     format_rate(RATE_MAX).text);
    if (!built)
        source_clear(&fit->source);
    return built;
}
