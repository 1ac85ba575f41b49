#include "lib/simulator/replay.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/simulator/replication.h"

/* Seconds to plan for. A measured speed would make the result depend on the machine. */
#define NOMINAL_FRAME 4e-9
#define NOMINAL_ADDITION 1e-10

/* A busy period outlasts the warm-up at most this often, as a fraction of the target. */
#define FORGOTTEN 1e-3
/* Frames. So few cost nothing, and cover what the bound on busy periods misses. */
#define LEAST_WARM_UP 64
/* These three are as in replication.c, with frames for events. */
#define MEASURED_WARM_UPS 8
#define BUDGET_BLOCKS 48
#define BLOCK_FRAMES 50000
/* An overloaded link loses so much that these are enough to measure it. */
#define UNSTABLE_FRAMES 2000000
/* Of a replication: the least length of an overflow not yet seen. See replay_profile(). */
#define LOCKED_FRACTION 0.003
/* The error of a sum in single precision, as a fraction of the largest value. */
#define FLOAT_ROUNDING 1e-6

#define COPIES_TILE 1024 /* frames summed at a time, so that the sums stay in the nearest cache */

/* n values, and then COPIES_TILE more that go on from the first. */
struct loop {
    size_t n;
    float *values;
};

/* Floats in one AVX2 register. */
#define LANES 8
#define ROWS 8 /* copies added for each store of the sums */

typedef float lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));

#define AT(values, i) (*(lanes *)((values) + (i)))

__attribute__((always_inline)) static inline void add_copies(float *values, const uint32_t *places,
                                                             size_t copies, float *sums, size_t n)
{
    for (; copies >= ROWS; copies -= ROWS, places += ROWS) {
        float *a = values + places[0], *b = values + places[1], *c = values + places[2];
        float *d = values + places[3], *e = values + places[4], *f = values + places[5];
        float *g = values + places[6], *h = values + places[7];
        for (size_t i = 0; i < n; i += LANES)
            AT(sums, i) += ((AT(a, i) + AT(b, i)) + (AT(c, i) + AT(d, i))) +
                           ((AT(e, i) + AT(f, i)) + (AT(g, i) + AT(h, i)));
    }
    for (; copies > 0; copies--, places++) {
        float *row = values + *places;
        for (size_t i = 0; i < n; i += LANES)
            AT(sums, i) += AT(row, i);
    }
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void add_avx2(float *values, const uint32_t *places,
                                                     size_t copies, float *sums, size_t n)
{
    add_copies(values, places, copies, sums, n);
}
#endif

static void add(float *values, const uint32_t *places, size_t copies, float *sums, size_t n)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) {
        add_avx2(values, places, copies, sums, n);
        return;
    }
#endif
    add_copies(values, places, copies, sums, n);
}

/*
 * Writes the next n sums, at most COPIES_TILE, and moves each copy's place on. `sums` has room for
 * a whole tile. The order of the additions is the same on every processor.
 */
static void copies_sum(const struct loop *loop, uint32_t *places, size_t copies, float *sums,
                       size_t n)
{
    uint32_t length = (uint32_t)loop->n, step = (uint32_t)(n % loop->n);

    memset(sums, 0, COPIES_TILE * sizeof *sums);
    add(loop->values, places, copies, sums, n);
    for (size_t i = 0; i < copies; i++)
        places[i] += places[i] < length - step ? step : step - length;
}

/* Amounts are in units of what the link sends in one frame. */
struct replay {
    struct loop loop; /* each frame less the mean, which keeps the rounding of sums small */
    size_t copies;
    double frame;
    double mean, peak; /* of one copy */
    double buffer;
    double rounding; /* a backlog is above the buffer only if by more than this */
    size_t warm_up, measured;
};

static bool load_series(struct replay *replay, const struct series *series, double unit)
{
    struct loop *loop = &replay->loop;
    long double total = 0;

    for (size_t i = 0; i < series->n; i++) {
        if (isnan(series->bits[i]))
            continue;
        total += series->bits[i];
        replay->peak = fmax(replay->peak, series->bits[i] / unit);
        loop->n++;
    }
    if (loop->n == 0)
        return false;
    replay->mean = (double)(total / loop->n / unit);
    loop->values = xcalloc(loop->n + COPIES_TILE, sizeof(float));
    for (size_t i = 0, kept = 0; i < series->n; i++) {
        if (!isnan(series->bits[i]))
            loop->values[kept++] = (float)(series->bits[i] / unit - replay->mean);
    }
    for (size_t i = 0; i < COPIES_TILE; i++)
        loop->values[loop->n + i] = loop->values[i];
    return true;
}

/* How one copy's traffic in a window of some length departs from its mean. */
struct variability {
    double variance, most;
};

/* totals[i] is the sum of the first i values, so totals[n] is 0. */
static struct variability variability_over(const double *totals, size_t n, size_t window)
{
    struct variability variability = {0};
    double count = 0;

    for (size_t i = 0; i < n; i += window / 16 * 2 + 1, count++) {
        double sum = totals[i + window < n ? i + window : i + window - n] - totals[i];
        variability.variance += sum * sum;
        variability.most = sum > variability.most ? sum : variability.most;
    }
    variability.variance /= count;
    return variability;
}

/* Bennett's bound on −ln P(the copies together exceed their mean by `excess`). */
static double tail_exponent(struct variability variability, size_t copies, double excess)
{
    double variance = (double)copies * variability.variance,
           u = variability.most * excess / variance;

    if (variability.most <= 0)
        return INFINITY;
    return variance / (variability.most * variability.most) * ((1 + u) * log1p(u) - u);
}

struct scales {
    size_t busy;     /* frames that hardly any busy period lasts */
    size_t critical; /* frames over which an overflow most likely builds up */
};

static struct scales scales_of(const struct replay *replay, double target)
{
    size_t n = replay->loop.n;
    double *totals = xcalloc(n + 1, sizeof *totals);
    double slack = 1 - (double)replay->copies * replay->mean, likeliest = INFINITY;
    struct scales scales = {1, 1};

    for (size_t i = 0; i < n; i++)
        totals[i + 1] = totals[i] + replay->loop.values[i];
    for (size_t window = 1; window < n; window *= 2) {
        struct variability variability = variability_over(totals, n, window);
        double spare = slack * (double)window;
        double overflow = tail_exponent(variability, replay->copies, spare + replay->buffer);
        if (tail_exponent(variability, replay->copies, spare) <
            -log(FORGOTTEN * fmin(target, 1e-4)))
            scales.busy = 2 * window;
        if (overflow < likeliest) {
            likeliest = overflow;
            scales.critical = window;
        }
    }
    free(totals);
    return scales;
}

/*
 * The sum repeats after the series' length, so a warm-up of that length is exact. `budget` is the
 * number of frames that the whole run can expect to have.
 */
static struct plan replay_plan(struct replay *replay, size_t busy, double budget)
{
    double n = (double)replay->loop.n, block_budget = fmax(budget / BUDGET_BLOCKS, 3);
    double warm_up = fmin(fmax((double)busy, LEAST_WARM_UP), n);
    double measured = fmin(MEASURED_WARM_UPS * warm_up, n);
    struct plan plan = {0};

    if (warm_up + measured > block_budget) {
        plan.cut_short = warm_up > block_budget / 2;
        warm_up = floor(fmin(warm_up, block_budget / 2));
        measured = floor(fmin(measured, block_budget - warm_up));
    }
    replay->warm_up = (size_t)warm_up;
    replay->measured = (size_t)measured;
    plan.warm_up = warm_up * replay->frame;
    plan.measured = measured * replay->frame;
    plan.warm_up_exact = warm_up == n;
    plan.replications = (uint64_t)fmax(fmin(BLOCK_FRAMES, block_budget) / (warm_up + measured), 1);
    return plan;
}

struct backlogs {
    double unlimited, held;
};

static struct tally feed(const struct replay *replay, struct backlogs *queue, const float *sums,
                         size_t n)
{
    const double load = (double)replay->copies * replay->mean, buffer = replay->buffer;
    const double level = buffer + replay->rounding;
    double backlog = queue->unlimited, held = queue->held;
    double above = 0, arrived = 0, lost = 0, ahead = 0;

    for (size_t i = 0; i < n; i++) {
        double inflow = sums[i] + load, line = backlog + (inflow - 1), after = positive_part(line);
        /* The fraction of the frame before the queue runs empty is backlog / (backlog − line). */
        double busy = (backlog + after) / (backlog + fabs(line) + 1e-300);
        arrived += inflow;
        ahead += inflow * busy * (backlog + after) / 2;
        backlog = after;
        held = positive_part(held + (inflow - 1));
        if (backlog > level) {
            above++;
            lost += positive_part(held - buffer);
            held = held < buffer ? held : buffer;
        }
    }
    *queue = (struct backlogs){backlog, held};
    return (struct tally){.overflow = above * replay->frame,
                          .arrived = arrived,
                          .lost = lost,
                          .waited = ahead * replay->frame};
}

struct pass {
    const struct replay *replay;
    const atomic_bool *stop;
    uint32_t *places;
    struct backlogs queue;
    struct backlogs late; /* empty halfway through the warm-up; the same once the backlogs meet */
    struct block block;
};

/* False if the block is to be given up. */
static bool advance(struct pass *pass, size_t frames, bool measuring)
{
    const struct replay *replay = pass->replay;
    float sums[COPIES_TILE];

    for (size_t n; frames > 0; frames -= n) {
        n = frames < COPIES_TILE ? frames : COPIES_TILE;
        copies_sum(&replay->loop, pass->places, replay->copies, sums, n);
        bool apart = pass->late.unlimited != pass->queue.unlimited;
        struct tally tally = feed(replay, &pass->queue, sums, n);
        struct tally late = apart ? feed(replay, &pass->late, sums, n) : tally;
        if (!apart)
            pass->late = pass->queue;
        if (measuring) {
            tally_add(&pass->block.readings->tally, &tally, 1);
            tally_add(&tally, &late, -1);
            tally_add(&pass->block.readings->unsettled, &tally, 1);
        }
        pass->block.events += n;
        if (atomic_load_explicit(pass->stop, memory_order_relaxed))
            return false;
    }
    return true;
}

static bool replicate(struct pass *pass, struct random *random)
{
    const struct replay *replay = pass->replay;
    size_t half = replay->warm_up < replay->loop.n ? replay->warm_up / 2 : 0;
    /* An overloaded queue is full once in each cycle, as any other is empty once. */
    double start = (double)replay->copies * replay->mean > 1 ? replay->buffer : 0;

    for (size_t i = 0; i < replay->copies; i++)
        pass->places[i] = (uint32_t)(random_bits(random) % replay->loop.n);
    pass->queue = pass->late = (struct backlogs){start, start};
    if (!advance(pass, half, false))
        return false;
    pass->late = (struct backlogs){start, start};
    return advance(pass, replay->warm_up - half, false) && advance(pass, replay->measured, true);
}

static struct block replay_block(const struct experiment *experiment, uint64_t number,
                                 const atomic_bool *stop)
{
    const struct replay *replay = experiment->context;
    struct random random = random_new(experiment->seed, number, NULL);
    struct pass pass = {.replay = replay,
                        .stop = stop,
                        .places = xcalloc(replay->copies, sizeof(uint32_t)),
                        .block = block_new(experiment)};

    for (uint64_t i = 0; i < experiment->plan.replications && pass.block.finished; i++)
        pass.block.finished = replicate(&pass, &random);
    free(pass.places);
    return pass.block;
}

/*
 * The memory sets the length allowed for an overflow that has not been seen. Copies whose key
 * frames coincide do so for a whole replication, so it is at least a fraction of one.
 */
static struct profile replay_profile(const struct replay *replay, size_t critical, bool unstable)
{
    double frames = fmax((double)critical, LOCKED_FRACTION * (double)replay->measured);

    return (struct profile){.memory = frames * replay->frame, .unstable = unstable};
}

static bool run_replay(const struct simulation *simulation, const struct link_spec *link,
                       struct replay *replay, bool unstable, struct estimate *estimate,
                       struct error *error)
{
    struct scales scales = {replay->loop.n, replay->loop.n};
    uint64_t most = simulation->events ? simulation->events : UINT64_MAX;
    double frame_cost = NOMINAL_FRAME + NOMINAL_ADDITION * (double)replay->copies;

    if (unstable && most > UNSTABLE_FRAMES)
        most = UNSTABLE_FRAMES;
    if ((double)replay->copies * replay->mean < 1)
        scales = scales_of(replay, link->overflow);
    double budget =
        fmin((double)most, simulation->seconds > 0 ? simulation->seconds / frame_cost : 1e18);
    struct experiment experiment = {.population = &(struct population){0},
                                    .link = link,
                                    .plan = replay_plan(replay, scales.busy, budget),
                                    .seed = simulation->seed,
                                    .most_events = most,
                                    .n_gauges = 1,
                                    .run = replay_block,
                                    .context = replay};
    struct profile profile = replay_profile(replay, scales.critical, unstable);
    return simulate_experiment(simulation, &experiment, &profile, estimate, error);
}

bool simulate_replay(const struct simulation *simulation, const struct link_spec *link,
                     const struct series *series, size_t copies, struct estimate *estimate,
                     struct error *error)
{
    double unit = link->capacity * series->frame;
    struct replay replay = {
        .copies = copies, .frame = series->frame, .buffer = link->buffer / unit};

    if (!load_series(&replay, series, unit))
        return fail(error, "there is no measured frame to replay");
    replay.rounding = FLOAT_ROUNDING * fmin(replay.peak, 1);
    double load = (double)copies * replay.mean;
    bool unstable = load > 1 + FIFO_ROUNDING, answered = true;

    *estimate = (struct estimate){.ending = ENDING_CERTAIN};
    if ((double)copies * replay.peak > 1 + FIFO_ROUNDING)
        answered = run_replay(simulation, link, &replay, unstable, estimate, error);
    if (unstable) {
        estimate_set_unstable(estimate);
        estimate->loss = fmin(fmax(estimate->loss, 1 - 1 / load), 1);
        estimate->ending = ENDING_CERTAIN;
    }
    estimate->load = load;
    free(replay.loop.values);
    return answered;
}
