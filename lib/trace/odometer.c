#include "lib/trace/odometer.h"

#include <math.h>

#include "lib/trace/counter.h"

#define ENOUGH_RISES 8
#define WRAP_MARGIN 4 /* times the largest rise */

void odometer_add(struct odometer *odometer, long double before, long double now)
{
    odometer->highest = fmaxl(odometer->highest, fmaxl(before, now));
    if (now > before) {
        odometer->largest_rise = fmaxl(odometer->largest_rise, now - before);
        odometer->rises++;
    }
}

long double counter_difference(const struct odometer *odometer, long double before, long double now)
{
    uint64_t advance;

    if (now >= before)
        return now - before;
    if (!(before < 0x1p32L && now >= 0 && before == floorl(before) && now == floorl(now)))
        return NAN;
    bool wrapped = counter_advance((uint64_t)before, (uint64_t)now, &advance);
    if (odometer && odometer->rises >= ENOUGH_RISES)
        wrapped = odometer->highest < 0x1p32L && advance <= WRAP_MARGIN * odometer->largest_rise;
    return wrapped ? (long double)advance : NAN;
}

static void drop_zeros(struct sample *from, const struct sample *to, struct tally *dropouts)
{
    for (struct sample *row = from; row < to; row++) {
        if (row->value == 0) {
            row->value = NAN;
            tally_add(dropouts, row->line);
        }
    }
}

/* A poller that gets no answer may write 0, after which the counter goes on from where it was. */
static struct odometer survey_counter(struct samples *samples, struct tally *dropouts)
{
    struct sample *last = NULL;
    struct odometer odometer = {0};

    for (struct sample *row = samples->rows; row < samples->rows + samples->n; row++) {
        if (row->frame == SKIPPED || !(row->value > 0))
            continue;
        if (last && row->frame == last->frame + 1)
            odometer_add(&odometer, last->value, row->value);
        if (last && row->value >= last->value)
            drop_zeros(last, row, dropouts);
        last = row;
    }
    return odometer;
}

/*
 * When the clock is set back, an hour's times come twice and the first of each is kept. The next
 * new time follows the second, or its frame would get the whole hour's traffic.
 */
void counter_frames(struct samples *samples, double step, double *bits,
                    struct counter_faults *faults)
{
    struct odometer odometer = survey_counter(samples, &faults->dropouts);
    const struct sample *kept = samples->rows, *twin = kept, *end = kept + samples->n;

    for (const struct sample *row = kept + 1; row < end; row++) {
        if (row->frame == SKIPPED) {
            if (row->time - kept->time <= JITTER * step)
                twin = row;
            continue;
        }
        bool repeats =
            row + 1 < end && row[1].time - row->time <= JITTER * step && row[1].value != row->value;
        const struct sample *before = repeats ? kept : twin;
        if (row->frame == kept->frame + 1 && !isnan(row->value) && !isnan(before->value)) {
            long double counted = counter_difference(&odometer, before->value, row->value);
            double stretch = (row->time - before->time) / step;
            bits[row->frame] =
                (double)counted * samples->scale / (fabs(stretch - 1) > 1e-5 ? stretch : 1);
            if (isnan(counted))
                tally_add(&faults->resets, row->line);
            if (counted > 0x1p31L && row->value < before->value)
                tally_add(&faults->fast, row->line);
        }
        kept = twin = row;
    }
}
