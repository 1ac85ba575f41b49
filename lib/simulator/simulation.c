#include "lib/simulator/simulation.h"

#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/simulator/workers.h"

/* Events a second to plan for. A measured speed would make the result depend on the machine. */
#define NOMINAL_SPEED 3e7
#define UNSTABLE_EVENTS 2000000 /* enough for the loss, which is then large */
#define PRECISE_BLOCKS 32       /* fewer may agree by chance */
#define EPISODE_MEMORIES 3      /* the length allowed for an overflow that has not been seen */
/* Each thread holds every phased source, so large mixes get fewer threads: about 1 GB in all. */
#define PHASED_IN_ALL_THREADS 16e6
/* Often enough for a progress line to look alive. */
#define PROGRESS_NS 200000000

/*
 * A backlog that grows as √time, the slowest way to settle, lacks about 8 times what the second
 * half of the warm-up added. After a full warm-up it settles exponentially, and lacks less.
 */
#define SHORTFALL_FACTOR 10
/*
 * A queue has settled if the second half of the warm-up adds less than this fraction to the wait.
 */
#define SETTLED_WAIT 0.01
/*
 * If it has not, and that half adds this fraction to the overflow, the interval has no upper end.
 */
#define SETTLED_OVERFLOW 0.1

/* What the blocks so far have shown at one gauge. */
struct gauge {
    const struct profile *profile;
    struct sample overflow, waited; /* of each block */
    struct tally tally, unsettled;
};

struct totals {
    const struct simulation *simulation;
    const struct experiment *experiment;
    uint64_t events;
    enum ending ending;
    struct gauge gauges[];
};

static size_t totals_size(const struct experiment *experiment)
{
    return sizeof(struct totals) + experiment->n_gauges * sizeof(struct gauge);
}

static struct estimate estimate_from(const struct totals *totals, const struct gauge *gauge)
{
    const struct plan *plan = &totals->experiment->plan;
    const struct tally *tally = &gauge->tally, *unsettled = &gauge->unsettled;
    double block = plan->measured * (double)plan->replications, n = gauge->overflow.n;
    double episode = fmin(EPISODE_MEMORIES * gauge->profile->memory, plan->measured) / block;
    struct estimate estimate = {
        .overflow = n > 0 ? fmin(gauge->overflow.mean, 1) : NAN,
        .interval = sample_fraction_interval(&gauge->overflow, episode),
        .resolution = sample_fraction_interval(&(struct sample){.n = n}, episode).high,
        .loss = tally->lost / tally->arrived,
        .mean_wait = tally->waited / tally->arrived,
        .unsettled = plan->cut_short && unsettled->waited > SETTLED_WAIT * tally->waited,
        .events = totals->events,
        .simulated = n * block,
        .ending = totals->ending,
    };

    if (unsettled->overflow > 0)
        estimate.interval.high +=
            (plan->cut_short ? SHORTFALL_FACTOR : 1) * unsettled->overflow / estimate.simulated;
    if (estimate.interval.high > 1 ||
        (estimate.unsettled && unsettled->overflow >= SETTLED_OVERFLOW * tally->overflow))
        estimate.interval.high = 1;
    if (gauge->profile->never_overflows && tally->overflow == 0)
        estimate.overflow = estimate.loss = estimate.interval.high = estimate.resolution = 0;
    return estimate;
}

/* A gauge that is overloaded, or has no traffic, has nothing to be precise about. */
static bool precise(const struct totals *totals)
{
    double precision = totals->simulation->precision;
    bool any = false;

    for (size_t i = 0; i < totals->experiment->n_gauges; i++) {
        const struct gauge *gauge = &totals->gauges[i];
        if (gauge->profile->unstable || gauge->tally.arrived == 0)
            continue;
        struct estimate estimate = estimate_from(totals, gauge);
        any = gauge->overflow.n >= PRECISE_BLOCKS &&
              estimate.interval.high - estimate.interval.low <= 2 * precision * estimate.overflow &&
              sample_margin(&gauge->waited) <= precision * gauge->waited.mean;
        if (!any)
            return false;
    }
    return any;
}

static bool take_block(void *context, const struct block *block)
{
    struct totals *totals = context;
    const struct plan *plan = &totals->experiment->plan;

    totals->events += block->events;
    for (size_t i = 0; block->finished && i < totals->experiment->n_gauges; i++) {
        const struct reading *reading = &block->readings[i];
        struct gauge *gauge = &totals->gauges[i];
        sample_add(&gauge->overflow,
                   reading->tally.overflow / (plan->measured * (double)plan->replications));
        sample_add(&gauge->waited, reading->tally.waited);
        tally_add(&gauge->tally, &reading->tally, 1);
        tally_add(&gauge->unsettled, &reading->unsettled, 1);
    }
    if (precise(totals))
        totals->ending = ENDING_PRECISION;
    else if (totals->events >= totals->experiment->most_events)
        totals->ending = ENDING_EVENTS;
    return totals->ending == ENDING_NONE;
}

/* Returns when the estimates are precise enough, or the events or the time are used up. */
static void watch(const struct simulation *simulation, const struct experiment *experiment,
                  struct workers *workers, struct estimate *estimates)
{
    uint64_t start = monotonic_ns();
    double allowed = simulation->seconds > 0 ? simulation->seconds * 1e9 : INFINITY;
    struct totals *totals = xmalloc(totals_size(experiment));

    for (double elapsed = 0;;) {
        uint64_t until = start + (uint64_t)ceil(fmin(elapsed + PROGRESS_NS, allowed));
        bool enough = workers_wait(workers, until, totals, totals_size(experiment));
        const struct estimate *worst = estimates;
        elapsed = (double)(monotonic_ns() - start);
        if (!enough && elapsed >= allowed)
            totals->ending = ENDING_TIME;
        for (size_t i = 0; i < experiment->n_gauges; i++) {
            estimates[i] = estimate_from(totals, &totals->gauges[i]);
            estimates[i].elapsed = elapsed / 1e9;
            worst = estimates[i].overflow > worst->overflow ? &estimates[i] : worst;
        }
        if (totals->ending != ENDING_NONE)
            break;
        if (simulation->progress)
            simulation->progress(simulation, worst);
    }
    free(totals);
}

bool simulate_experiment(const struct simulation *simulation, const struct experiment *experiment,
                         const struct profile *profiles, struct estimate *estimates,
                         struct error *error)
{
    struct totals *totals = xcalloc(1, totals_size(experiment));
    double threads = fmin((double)simulation->threads, PHASED_IN_ALL_THREADS / experiment->phased);

    totals->simulation = simulation;
    totals->experiment = experiment;
    for (size_t i = 0; i < experiment->n_gauges; i++)
        totals->gauges[i].profile = &profiles[i];
    struct workers *workers = workers_start(experiment, (size_t)threads, take_block, totals);
    bool started = workers;
    if (started) {
        watch(simulation, experiment, workers, estimates);
        workers_stop(workers);
    }
    free(totals);
    return started || fail(error, "cannot start a thread");
}

double simulation_budget(const struct simulation *simulation, double cost)
{
    return fmin(simulation->events ? (double)simulation->events : INFINITY,
                simulation->seconds > 0 ? simulation->seconds * NOMINAL_SPEED / cost : INFINITY);
}

void estimate_set_unstable(struct estimate *estimate)
{
    estimate->overflow = estimate->interval.low = estimate->interval.high = 1;
    estimate->resolution = 0;
    estimate->mean_wait = INFINITY;
    estimate->unstable = true;
    estimate->unsettled = false;
}

bool simulation_check_size(const struct profile *profile, struct error *error)
{
    if (profile->phased > SIMULATION_MAX_PHASED)
        return fail(error,
                    "the mix has %.0f periodic, Bernoulli and bucket sources; at most %d can be "
                    "simulated",
                    profile->phased, SIMULATION_MAX_PHASED);
    if (profile->pooled > SIMULATION_MAX_POOLED)
        return fail(error, "the mix has %g copies of one source; at most %g can be simulated",
                    profile->pooled, SIMULATION_MAX_POOLED);
    return true;
}

static bool run_experiment(const struct simulation *simulation, const struct link_spec *link,
                           const struct population *population, const struct profile *profile,
                           struct estimate *estimate, struct error *error)
{
    if (!simulation_check_size(profile, error))
        return false;
    uint64_t most = simulation->events ? simulation->events : UINT64_MAX;
    if (profile->unstable && most > UNSTABLE_EVENTS)
        most = UNSTABLE_EVENTS;
    double budget = fmin(simulation_budget(simulation, 1), (double)most);

    struct experiment experiment = {.population = population,
                                    .link = link,
                                    .plan = plan_for(profile, budget),
                                    .ziggurat = ziggurat_new(),
                                    .seed = simulation->seed,
                                    .most_events = most,
                                    .phased = profile->phased,
                                    .n_gauges = 1};
    return simulate_experiment(simulation, &experiment, profile, estimate, error);
}

/* Only the loss needs simulating. It is at least what the link cannot carry. */
static struct estimate unstable_estimate(const struct simulation *simulation,
                                         const struct link_spec *link,
                                         const struct population *population,
                                         const struct profile *profile)
{
    struct estimate brief = {.loss = NAN};
    struct simulation quiet = *simulation;
    struct error too_large;
    double excess = fmax(1 - link->capacity / profile->mean, 0);

    quiet.progress = NULL;
    if (profile->events == 0)
        brief.loss = excess;
    else
        run_experiment(&quiet, link, population, profile, &brief, &too_large);
    estimate_set_unstable(&brief);
    brief.loss = brief.loss < excess ? excess : brief.loss;
    brief.ending = ENDING_CERTAIN;
    return brief;
}

bool simulate(const struct simulation *simulation, const struct link_spec *link,
              const struct connections *connections, size_t n, struct estimate *estimate,
              struct error *error)
{
    struct population population = population_new(connections, n);
    struct profile profile = profile_of(&population, link);
    bool answered = true;

    *estimate = (struct estimate){.ending = ENDING_CERTAIN};
    if (profile.unstable)
        *estimate = unstable_estimate(simulation, link, &population, &profile);
    else if (!profile.never_queues)
        answered = run_experiment(simulation, link, &population, &profile, estimate, error);
    estimate->load = profile.mean / link->capacity;
    population_clear(&population);
    return answered;
}
