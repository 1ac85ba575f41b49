#include "lib/simulator/histogram.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/simulator/replication.h"

/* Levels run from 2⁻²⁰ to 2⁸⁰ bits, 64 to an octave: the leading bits of a double number them. */
#define LEVEL_SHIFT 46
#define FIRST_LEVEL ((1023 - 20) * 64)
#define LEVELS (100 * 64)

/* Fewer blocks than this may agree by chance. */
#define PRECISE_BLOCKS 32

/* The weight above a level x is the sum of height − slope × x over the entries from x's own up. */
struct tail {
    double total;
    double height[LEVELS], slope[LEVELS];
};

/* A figure of each block: their sum, and the sum of their squares. */
struct sums {
    double plain, squares;
};

struct tails {
    struct tail time, bits; /* `time` is of the present block, until finish() */
    double blocks;
    struct sums above[LEVELS], lost, waited;
};

struct run {
    const struct histogram_request *request;
    struct histogram *histogram;
    struct profile profile;
    struct plan plan;
    struct traffic *traffic;
    struct random random;
};

static size_t level_below(double bits)
{
    int64_t pattern;

    memcpy(&pattern, &bits, sizeof pattern);
    int64_t level = (pattern >> LEVEL_SHIFT) - FIRST_LEVEL;
    return level < 0 ? 0 : level < LEVELS - 1 ? (size_t)level : LEVELS - 2;
}

static double level_bits(size_t level)
{
    int64_t pattern = ((int64_t)level + FIRST_LEVEL) << LEVEL_SHIFT;
    double bits;

    memcpy(&bits, &pattern, sizeof bits);
    return bits;
}

static void add_ramp(struct tail *tail, double top, double density)
{
    if (top <= level_bits(0))
        return;
    tail->height[level_below(top)] += density * top;
    tail->slope[level_below(top)] += density;
}

/* Spreads a weight evenly from one backlog to another. What falls below 0 finds the queue empty. */
static void add_line(struct tail *tail, double from, double to, double weight)
{
    double span = fabs(to - from);

    if (span > 1e-6 * from) {
        add_ramp(tail, from, copysign(weight / span, from - to));
        add_ramp(tail, to, copysign(weight / span, to - from));
    } else if (from > level_bits(0)) {
        tail->height[level_below(from)] += weight;
    }
}

static void record(struct histogram *histogram, double backlog, const struct step *steps, size_t n)
{
    struct tails *tails = histogram->tails;
    double capacity = histogram->capacity;

    for (const struct step *step = steps; step < steps + n; step++) {
        double net = step->inflow - capacity;
        double line = backlog + (fabs(net) < FIFO_ROUNDING * capacity ? 0 : net * step->gap);
        double after = positive_part(line);
        if (backlog + after > 0)
            add_line(&tails->time, backlog, line, step->gap);
        if (backlog + after > 0 && step->inflow > 0)
            add_line(&tails->bits, backlog, line, step->inflow * step->gap);
        if (after > level_bits(0))
            tails->bits.height[level_below(after)] += step->packet;
        backlog = after + step->packet;
    }
}

/*
 * An overloaded link loses its excess, which is known, and as much again as the capacity that it
 * leaves idle. Measuring only that takes the noise out of the loss.
 */
static void replicate(struct run *run, struct tally *sum)
{
    const struct plan *plan = &run->plan;
    const struct histogram_request *request = run->request;
    bool unstable = run->profile.unstable;
    struct fifo fifo = {request->capacity, request->buffer, 0, unstable ? request->buffer : 0};
    struct tally tally = {0};
    struct step steps[256];
    double held = 0;

    traffic_start(run->traffic, &run->random);
    run->histogram->events += (double)plan->setup;
    for (int measuring = 0; measuring < 2; measuring++) {
        double until = plan->warm_up + measuring * plan->measured;
        held = fifo.held;
        tally = (struct tally){0};
        for (size_t n;
             (n = traffic_draw(run->traffic, &run->random, until, steps, COUNT_OF(steps)));) {
            if (measuring && !unstable)
                record(run->histogram, fifo.backlog, steps, n);
            fifo_feed(&fifo, steps, n, &tally);
            run->histogram->events += (double)n;
        }
    }
    if (unstable)
        tally.lost += run->profile.mean * plan->measured - tally.arrived + fifo.held - held;
    tally_add(sum, &tally, 1);
}

static void sums_add(struct sums *sums, double value)
{
    sums->plain += value;
    sums->squares += value * value;
}

static double relative_error(const struct tails *tails, struct sums sums)
{
    if (!(sums.plain > 0) || tails->blocks < 2)
        return INFINITY;
    return sqrt(fmax(sums.squares / (sums.plain * sums.plain) - 1 / tails->blocks, 0));
}

/* Leaves in `height` the weight above each level, and clears `slope`. */
static void add_up(struct tail *tail)
{
    double height = 0, slope = 0;

    for (size_t level = LEVELS; level-- > 0;) {
        height += tail->height[level];
        slope += tail->slope[level];
        tail->height[level] = positive_part(height - slope * level_bits(level));
        tail->slope[level] = 0;
    }
}

static void run_one_block(struct run *run)
{
    struct histogram *histogram = run->histogram;
    struct tails *tails = histogram->tails;
    struct tally tally = {0};

    for (uint64_t i = 0; i < run->plan.replications; i++)
        replicate(run, &tally);
    histogram->replications += (double)run->plan.replications;
    histogram->measured = histogram->replications * run->plan.measured;
    tails->blocks++;
    tails->bits.total += tally.arrived;
    sums_add(&tails->lost, tally.lost);
    sums_add(&tails->waited, tally.waited);
    add_up(&tails->time);
    for (size_t level = 0; level < LEVELS; level++) {
        sums_add(&tails->above[level], tails->time.height[level]);
        tails->time.height[level] = 0;
    }
}

static bool is_precise(const struct run *run)
{
    const struct tails *tails = run->histogram->tails;
    double error = relative_error(tails, tails->lost);

    if (!run->profile.unstable)
        error = fmax(fmax(error, histogram_error(run->histogram, run->request->buffer)),
                     relative_error(tails, tails->waited));
    return tails->blocks >= PRECISE_BLOCKS && error < run->request->precision;
}

/* Turns the weights into fractions. */
static void finish(struct histogram *histogram)
{
    struct tails *tails = histogram->tails;

    add_up(&tails->bits);
    for (size_t level = 0; level < LEVELS; level++) {
        double *bits = &tails->bits.height[level];
        tails->time.height[level] = fmin(tails->above[level].plain / histogram->measured, 1);
        *bits = tails->bits.total > 0 ? fmin(*bits / tails->bits.total, 1) : NAN;
    }
    histogram->lost = tails->lost.plain / histogram->measured;
    histogram->lost_error = relative_error(tails, tails->lost);
}

struct histogram histogram_simulate(const struct histogram_request *request)
{
    struct population population = population_new(request->connections, request->n);
    struct link_spec link = {.capacity = request->capacity, .buffer = request->buffer};
    struct histogram histogram = {request->capacity, .tails = xcalloc(1, sizeof(struct tails))};
    struct ziggurat ziggurat = ziggurat_new();
    struct run run = {request, &histogram, profile_of(&population, &link),
                      .random = random_new(request->seed, 0, &ziggurat)};

    histogram.unstable = run.profile.unstable;
    if (request->warm_up > 0)
        run.profile.memory = request->warm_up / WARM_UP_MEMORIES;
    if (!run.profile.never_queues && run.profile.events > 0) {
        run.plan = plan_for(&run.profile, request->events);
        run.traffic = traffic_new(&population);
        while (histogram.events < request->events && !is_precise(&run))
            run_one_block(&run);
        traffic_free(run.traffic);
        histogram.warm_up = run.plan.warm_up_exact ? INFINITY : run.plan.warm_up;
        finish(&histogram);
    }
    population_clear(&population);
    return histogram;
}

void histogram_clear(struct histogram *histogram)
{
    free(histogram->tails);
}

double histogram_error(const struct histogram *histogram, double bits)
{
    return relative_error(histogram->tails, histogram->tails->above[level_below(bits)]);
}

static double tail_at(const struct tail *tail, double bits)
{
    size_t level = level_below(bits);
    double part = (bits - level_bits(level)) / (level_bits(level + 1) - level_bits(level));

    part = fmin(fmax(part, 0), 1);
    return (1 - part) * tail->height[level] + part * tail->height[level + 1];
}

double histogram_backlog_tail(const struct histogram *histogram, double bits)
{
    return histogram->unstable ? 1 : tail_at(&histogram->tails->time, bits);
}

double histogram_wait_tail(const struct histogram *histogram, double seconds)
{
    return histogram->unstable ? 1
                               : tail_at(&histogram->tails->bits, seconds * histogram->capacity);
}

double histogram_wait_quantile(const struct histogram *histogram, double fraction)
{
    size_t level = 0;

    if (histogram->unstable)
        return INFINITY;
    const double *above = histogram->tails->bits.height;
    if (!(above[0] > fraction))
        return isnan(above[0]) ? NAN : 0;
    while (level + 2 < LEVELS && above[level + 1] > fraction)
        level++;
    double part = (above[level] - fraction) / (above[level] - above[level + 1]);
    return ((1 - part) * level_bits(level) + part * level_bits(level + 1)) / histogram->capacity;
}
