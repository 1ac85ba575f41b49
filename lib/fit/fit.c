/* Choosing a method, and the two that go by the judge. */
#include "lib/fit/fit.h"

#include <math.h>
#include <stdio.h>

#include "lib/base/memory.h"
#include "lib/fit/cumulant.h"
#include "lib/fit/judge.h"

#define MIN_FRAMES 16

/* A paper's model is simpler, so it wins if this close and asking at most this much too little. */
#define CLOSE_ENOUGH 0.005
#define SHORTFALL 0.005

static fit_method *const methods[METHOD_COUNT] = {
    [METHOD_AUTO] = fit_auto,         [METHOD_MOMENT] = fit_moment,
    [METHOD_PDF] = fit_pdf,           [METHOD_MULTISCALE] = fit_multiscale,
    [METHOD_CUMULANT] = fit_cumulant, [METHOD_ONOFF] = fit_onoff,
};

/* Poisson if the data varies at least as much as Poisson packets alone would, at every scale. */
static struct arrivals arrivals_for(const struct scales *scales, double packet)
{
    struct arrivals arrivals = {.kind = packet > 0 ? ARRIVALS_POISSON : ARRIVALS_FLUID,
                                .packet = packet};

    for (size_t k = 0; packet > 0 && k < scales->n; k++) {
        const struct scale *scale = &scales->at[k];
        if (scale->variance + 3 * scale->variance_error <
            0.9 * packet * scales->mean * (double)scale->frames)
            arrivals.kind = ARRIVALS_PERIODIC;
    }
    return arrivals;
}

static bool fit_judged(const struct judge *judge, double packet, struct fit *fit, double *cost,
                       struct error *error)
{
    struct arrivals arrivals = arrivals_for(judge->scales, packet);
    struct layers layers;

    match_cumulants(judge->scales, 1, 0, &arrivals, &layers);
    judge_tune(judge, &layers);
    if (!judge_cover(judge, &layers))
        return fail(error, "no sum of two-state sources queues as this traffic does; look for a "
                           "stray huge value, or describe it as a bucket");
    *cost = judge_layers(judge, &layers).cost;
    fit->method = METHOD_CUMULANT;
    return layers_to_source(&layers, &fit->source, error);
}

bool fit_cumulant(const struct fit_input *input, struct fit *fit, struct error *error)
{
    struct judge judge;
    double cost;

    judge_init(&judge, input->scales, 1);
    return fit_judged(&judge, input->packet, fit, &cost, error);
}

/* Replaces `best` by a method's model if that is safe and costs less than `cost`. */
static bool challenge(const struct judge *judge, const struct fit_input *input, enum method method,
                      struct fit *best, double *cost)
{
    struct fit fit = {0};
    struct layers layers;

    if (!methods[method](input, &fit, &(struct error){0}))
        return false;
    struct verdict verdict = {-INFINITY, INFINITY};
    if (layers_from_source(&layers, &fit.source))
        verdict = judge_layers(judge, &layers);
    bool wins = verdict.lowest >= -SHORTFALL && verdict.cost - CLOSE_ENOUGH < *cost;
    source_clear(wins ? &best->source : &fit.source);
    if (wins) {
        *best = fit;
        *cost = verdict.cost;
    }
    return wins;
}

bool fit_auto(const struct fit_input *input, struct fit *fit, struct error *error)
{
    static const enum method simpler[] = {METHOD_MULTISCALE, METHOD_PDF, METHOD_MOMENT};
    struct judge judge;
    double cost = INFINITY;

    judge_init(&judge, input->scales, 1);
    bool fitted = fit_judged(&judge, input->packet, fit, &cost, error);
    for (size_t i = 0; i < COUNT_OF(simpler); i++)
        fitted |= challenge(&judge, input, simpler[i], fit, &cost);
    return fitted;
}

bool fit_by(enum method method, const struct fit_input *input, struct fit *fit, struct error *error)
{
    const struct series *series = input->series;
    size_t known = 0;
    bool traffic = false;

    for (size_t i = 0; i < series->n; i++) {
        known += !isnan(series->bits[i]);
        traffic |= series->bits[i] > 0;
    }
    *fit = (struct fit){0};
    if (known < MIN_FRAMES)
        return fail(error,
                    "%zu frame%s too few to fit; it takes at least %d, and thousands to trust",
                    known, known == 1 ? " is" : "s are", MIN_FRAMES);
    if (!traffic)
        return fail(error, "every frame is 0, so there is no traffic to fit");
    return methods[method](input, fit, error);
}
