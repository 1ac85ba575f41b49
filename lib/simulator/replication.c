#include "lib/simulator/replication.h"

#include "lib/base/memory.h"

/* The measured time is so many warm-ups, so that a ninth of the work goes to warming up. */
#define MEASURED_WARM_UPS 8
/* It also has so many times the events that drawing the starting states costs. */
#define MEASURED_SETUPS 4
/* The budget is to hold at least so many blocks, which a confidence interval needs. */
#define BUDGET_BLOCKS 48
/* Short replications are joined into blocks of about a millisecond, to spare the lock. */
#define BLOCK_EVENTS 50000
/* In memories. A longer run would round short gaps too coarsely. */
#define CLOCK_RANGE 1e9

struct plan plan_for(const struct profile *profile, double budget)
{
    struct plan plan = {.setup = (uint64_t)profile->setup};
    double block_budget = budget / BUDGET_BLOCKS;
    double affordable = fmax(block_budget - profile->setup, profile->setup) / profile->events;

    /* With a mean within the capacity, one cycle of a pattern brings the backlog to its own. */
    plan.warm_up = fmin(WARM_UP_MEMORIES * profile->memory, profile->cycle);
    plan.measured = fmax(MEASURED_WARM_UPS * plan.warm_up,
                         fmin(MEASURED_SETUPS * (profile->setup + 16) / profile->events,
                              CLOCK_RANGE * profile->memory));
    plan.measured = fmin(plan.measured, profile->cycle);
    if (profile->unstable && isfinite(profile->cycle))
        plan.warm_up = plan.measured *= WARM_UP_MEMORIES;
    if (plan.warm_up + plan.measured > affordable) {
        plan.cut_short = plan.warm_up > affordable / 3;
        plan.warm_up = fmin(plan.warm_up, affordable / 3);
        plan.measured = affordable - plan.warm_up;
    }
    plan.warm_up_exact = plan.warm_up >= profile->cycle;

    double events = profile->setup + (plan.warm_up + plan.measured) * profile->events;
    plan.replications = (uint64_t)fmax(fmin(BLOCK_EVENTS, block_budget) / events, 1);
    return plan;
}

struct block block_new(const struct experiment *experiment)
{
    return (struct block){.finished = true,
                          .readings = xcalloc(experiment->n_gauges, sizeof(struct reading))};
}

struct run {
    const struct experiment *experiment;
    const atomic_bool *stop;
    struct traffic *traffic;
    struct random random;
    struct block block;
    struct fifo fifo;
    struct fifo late; /* empty halfway through the warm-up; the same once the backlogs meet */
};

/* False if the block is to be given up. */
static bool advance(struct run *run, double until, bool measuring)
{
    struct step steps[256];
    size_t n;

    while ((n = traffic_draw(run->traffic, &run->random, until, steps, COUNT_OF(steps))) > 0) {
        struct tally tally = {0}, late = {0};
        bool apart = run->late.backlog != run->fifo.backlog;
        fifo_feed(&run->fifo, steps, n, &tally);
        if (apart)
            fifo_feed(&run->late, steps, n, &late);
        else
            run->late = run->fifo;
        if (measuring)
            tally_add(&run->block.readings->tally, &tally, 1);
        if (measuring && apart) {
            tally_add(&tally, &late, -1);
            tally_add(&run->block.readings->unsettled, &tally, 1);
        }
        run->block.events += n;
        if (run->block.events > run->experiment->most_events ||
            atomic_load_explicit(run->stop, memory_order_relaxed))
            return false;
    }
    return true;
}

static bool replicate(struct run *run)
{
    const struct plan *plan = &run->experiment->plan;
    const struct link_spec *link = run->experiment->link;
    const struct fifo empty = {.capacity = link->capacity, .buffer = link->buffer};

    traffic_start(run->traffic, &run->random);
    run->block.events += plan->setup;
    run->fifo = run->late = empty;
    if (!plan->warm_up_exact) {
        if (!advance(run, plan->warm_up / 2, false))
            return false;
        run->late = empty;
    }
    return advance(run, plan->warm_up, false) && advance(run, plan->warm_up + plan->measured, true);
}

struct block run_block(const struct experiment *experiment, struct traffic *traffic,
                       uint64_t number, const atomic_bool *stop)
{
    if (experiment->run)
        return experiment->run(experiment, number, stop);

    struct run run = {.experiment = experiment,
                      .stop = stop,
                      .traffic = traffic,
                      .random = random_new(experiment->seed, number, &experiment->ziggurat),
                      .block = block_new(experiment)};

    for (uint64_t i = 0; i < experiment->plan.replications && run.block.finished; i++)
        run.block.finished = replicate(&run);
    return run.block;
}
