#include "lib/simulator/histogram.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/simulator/replication.h"

/* Levels run from 2⁻²⁰ to 2⁸⁰ bits, 64 to an octave: the leading bits of a double number them. */
#define LEVEL_SHIFT 46
#define FIRST_LEVEL ((1023 - 20) * 64)
#define LEVELS (100 * 64)

/* The weight above a level x is the sum of height − slope × x over the entries from x's own up. */
struct tail {
    double total;
    double height[LEVELS], slope[LEVELS];
};

struct histogram {
    double capacity;
    struct tail time, bits;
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

    tail->total += weight;
    if (span > 1e-6 * from) {
        add_ramp(tail, from, copysign(weight / span, from - to));
        add_ramp(tail, to, copysign(weight / span, to - from));
    } else if (from > level_bits(0)) {
        tail->height[level_below(from)] += weight;
    }
}

static double feed(struct histogram *histogram, double backlog, const struct step *step,
                   bool measuring)
{
    double net = step->inflow - histogram->capacity;
    double line = backlog + (fabs(net) < FIFO_ROUNDING * histogram->capacity ? 0 : net * step->gap);
    double after = line > 0 ? line : 0;

    if (measuring)
        add_line(&histogram->time, backlog, line, step->gap);
    if (measuring && step->inflow > 0)
        add_line(&histogram->bits, backlog, line, step->inflow * step->gap);
    if (measuring && step->packet > 0)
        add_line(&histogram->bits, after, after, step->packet);
    return after + step->packet;
}

/* Returns the number of events. */
static uint64_t replicate(struct histogram *histogram, const struct plan *plan,
                          struct traffic *traffic, struct random *random)
{
    const double ends[] = {plan->warm_up, plan->warm_up + plan->measured};
    uint64_t events = plan->setup + 1;
    struct step steps[256];
    double backlog = 0;
    size_t n;

    traffic_start(traffic, random);
    for (size_t phase = 0; phase < COUNT_OF(ends); phase++) {
        while ((n = traffic_draw(traffic, random, ends[phase], steps, COUNT_OF(steps))) > 0) {
            for (size_t i = 0; i < n; i++)
                backlog = feed(histogram, backlog, &steps[i], phase > 0);
            events += n;
        }
    }
    return events;
}

/* Leaves in `height` the fraction above each level. */
static void add_up(struct tail *tail)
{
    double height = 0, slope = 0;

    for (size_t level = LEVELS; level-- > 0;) {
        height += tail->height[level];
        slope += tail->slope[level];
        double above = height - slope * level_bits(level);
        tail->height[level] = tail->total > 0 ? fmin(fmax(above / tail->total, 0), 1) : NAN;
    }
}

static void collect(struct histogram *histogram, const struct population *population,
                    const struct profile *profile, uint64_t seed, uint64_t events)
{
    struct plan plan = plan_for(profile, (double)events);
    struct ziggurat ziggurat = ziggurat_new();
    struct random random = random_new(seed, 0, &ziggurat);
    struct traffic *traffic = traffic_new(population);

    for (uint64_t done = 0; done < events;)
        done += replicate(histogram, &plan, traffic, &random);
    traffic_free(traffic);
    add_up(&histogram->time);
    add_up(&histogram->bits);
}

struct histogram *histogram_simulate(const struct link_spec *link,
                                     const struct connections *connections, size_t n, uint64_t seed,
                                     uint64_t events)
{
    struct population population = population_new(connections, n);
    struct profile profile = profile_of(&population, link);
    struct histogram *histogram = profile.unstable ? NULL : xcalloc(1, sizeof *histogram);

    if (histogram)
        histogram->capacity = link->capacity;
    if (histogram && !profile.never_queues)
        collect(histogram, &population, &profile, seed, events);
    population_clear(&population);
    return histogram;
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
    return tail_at(&histogram->time, bits);
}

double histogram_wait_tail(const struct histogram *histogram, double seconds)
{
    return tail_at(&histogram->bits, seconds * histogram->capacity);
}

double histogram_wait_quantile(const struct histogram *histogram, double fraction)
{
    const double *above = histogram->bits.height;
    size_t level = 0;

    if (!(above[0] > fraction))
        return isnan(above[0]) ? NAN : 0;
    while (level + 2 < LEVELS && above[level + 1] > fraction)
        level++;
    double part = (above[level] - fraction) / (above[level] - above[level + 1]);
    return ((1 - part) * level_bits(level) + part * level_bits(level + 1)) / histogram->capacity;
}
