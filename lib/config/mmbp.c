/*
 * A two-state `bernoulli` model from its peak and mean (Ng, Yuan, Fu and Zhang 1999, section 4).
 * Those give the probabilities α and β of an arrival, and the fractions of time in the two states.
 * That leaves their pace d = p₁₂ + p₂₁, which a time or the gaps between arrivals settle.
 */
#include "lib/config/models.h"

#include <math.h>

#include "lib/base/units.h"

#define SLACK 1e-9 /* for rounding, where a value is right at its bound */

struct mmbp {
    double load; /* ρ, the mean probability of an arrival */
    double alpha, beta;
    double busy, quiet; /* fractions of the time */
    double pace;
};

static bool exactly_one(const struct field *model, const char *key, const char *other)
{
    struct field first = field_get(model, key), second = field_get(model, other);

    if (first.node && second.node)
        return refuse(second, "write either %s or %s, not both", key, other);
    return first.node || second.node || refuse(first, "the key is missing; add it, or %s", other);
}

/* `full` is the rate with an arrival in every slot. */
static bool read_rates(const struct field *model, double full, struct mmbp *mmbp)
{
    struct field peak = field_get(model, "peak"), burstiness = field_get(model, "burstiness");
    struct field average = field_get(model, "mean");
    double mean, top;

    if (!field_rate(average, &mean) || !exactly_one(model, "peak", "burstiness"))
        return false;
    if (mean >= full)
        return refuse(average,
                      "an arrival in every slot makes only %s; write less, or shorten the slot",
                      format_rate(full).text);
    if (peak.node ? !field_rate(peak, &top) : !field_number(burstiness, "peak / mean", &top))
        return false;
    top *= peak.node ? 1 : mean;
    if (top <= mean * (1 + SLACK) || top > full * (1 + SLACK)) {
        if (!peak.node)
            return refuse(burstiness,
                          "write above 1 and at most %s, at which a busy source fills every slot",
                          format_at_most(format_number, full / mean).text);
        return refuse(peak, "write above the mean of %s and at most %s, which fills every slot",
                      format_rate(mean).text, format_at_most(format_rate, full).text);
    }
    mmbp->load = mean / full;
    mmbp->alpha = fmin(top / full, 1);
    return true;
}

/* R = π₁/π₂ (11). At its largest (12), which is the default, the quiet state is silent. */
static bool read_ratio(struct field field, struct mmbp *mmbp)
{
    double most = mmbp->load / (mmbp->alpha - mmbp->load), ratio = most;

    if (field.node && !field_number(field, "time busy / time quiet", &ratio))
        return false;
    if (field.node && !(ratio >= TRANSITION_MIN && ratio <= most * (1 + SLACK)))
        return refuse(field,
                      "%g does not fit this peak and mean; write above 0 and at most %s, or "
                      "leave it out for a source that is silent when quiet",
                      ratio, format_at_most(format_number, most).text);
    mmbp->beta = fmax(mmbp->load * (1 - ratio / most), 0);
    mmbp->busy = ratio / (1 + ratio);
    mmbp->quiet = 1 / (1 + ratio);
    return true;
}

/* Neither state can last less than a slot. */
static double fastest(const struct mmbp *mmbp)
{
    return 1 / fmax(mmbp->busy, mmbp->quiet);
}

static bool read_busy_time(struct field field, double slot, struct mmbp *mmbp)
{
    double time, least = slot / (mmbp->quiet * fastest(mmbp));

    if (!field_time(field, &time))
        return false;
    if (time < least * (1 - SLACK))
        return refuse(field, "a state would last less than a slot; write at least %s",
                      format_at_least(format_time, least).text);
    mmbp->pace = slot / (time * mmbp->quiet);
    return true;
}

static double crossed_load(const struct mmbp *mmbp)
{
    return mmbp->quiet * mmbp->alpha + mmbp->busy * mmbp->beta;
}

/* Variance over squared mean of the slots from one arrival to the next, from T(z) in (7). */
static double gap_scv(const struct mmbp *mmbp, double pace)
{
    double load = mmbp->load, both = mmbp->alpha * mmbp->beta;

    return 2 * load * (pace + crossed_load(mmbp) * (1 - pace)) / (pace * load + both * (1 - pace)) -
           load - 1;
}

static bool read_gap_scv(struct field field, struct mmbp *mmbp)
{
    double scv, fast = gap_scv(mmbp, fastest(mmbp)), slow = gap_scv(mmbp, 1e-15);

    if (!field_number(field, "variance / mean² of the gaps", &scv))
        return false;
    if (!(scv >= fast * (1 - SLACK) && scv <= slow * (1 + SLACK)))
        return refuse(field, "no such source has %g; write from %s to %s%s", scv,
                      format_at_least(format_number, fmax(fast, 0)).text,
                      format_at_most(format_number, slow).text,
                      scv > slow && mmbp->beta > 0 ? ", or raise busy_ratio" : "");
    double k = (scv + 1 + mmbp->load) / (2 * mmbp->load);
    double staying = crossed_load(mmbp) - k * mmbp->alpha * mmbp->beta;
    mmbp->pace = fmax(staying / (staying + k * mmbp->load - 1), 1e-15);
    return true;
}

bool read_mmbp(const struct scope *scope, const struct field *model,
               const struct arrivals *arrivals)
{
    struct field busy_time = field_get(model, "busy_time");
    double full = arrivals->packet / arrivals->slot;
    struct mmbp mmbp;

    if (!read_rates(model, full, &mmbp) || !read_ratio(field_get(model, "busy_ratio"), &mmbp) ||
        !exactly_one(model, "busy_time", "gap_scv"))
        return false;
    if (busy_time.node ? !read_busy_time(busy_time, arrivals->slot, &mmbp)
                       : !read_gap_scv(field_get(model, "gap_scv"), &mmbp))
        return false;

    double pace = fmin(mmbp.pace, fastest(&mmbp));
    double rates[] = {mmbp.alpha * full, mmbp.beta * full};
    double transitions[] = {0, fmin(pace * mmbp.quiet, 1), fmin(pace * mmbp.busy, 1), 0};
    return source_add_chain(scope_source(scope), arrivals, scope->count, 2, rates, transitions,
                            model->error) ||
           field_blame(*model);
}
