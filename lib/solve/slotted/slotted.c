#include "lib/solve/slotted/slotted.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/model/sizes.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/slotted/slots.h"
#include "lib/solve/slotted/walk.h"

/* Up to here a double holds every whole level. */
#define MAX_LEVEL 0x1p52
/*
 * The walk adds tiny probabilities to keep its chains connected, so an answer below this means 0.
 */
#define NOISE 1e-100

struct slotted {
    struct slots slots;
    double capacity, load;
    double *steps;
    struct walk walk;
    struct walk_core *core;
    struct walk_tail *aligned, *phased; /* of X and W */
};

/* A service that is not whole is the number below or above it, so that its mean is kept. */
struct service {
    double units, chance;
};

static struct service service_of(const struct slots *slots, int which)
{
    double below = floor(slots->service), rest = slots->service - below;

    return (struct service){below + which, which ? rest : 1 - rest};
}

static double arriving(const struct slots *slots, size_t phase, size_t units)
{
    return slots->arrivals[phase * (slots->most + 1) + units];
}

static double denoised(double probability)
{
    return probability < NOISE ? 0 : probability;
}

static void slotted_free(void *state)
{
    struct slotted *queue = state;

    walk_tail_free(queue->aligned);
    walk_tail_free(queue->phased);
    walk_core_free(queue->core);
    slots_clear(&queue->slots);
    free(queue->steps);
    free(queue);
}

static void fill_walk(struct slotted *queue)
{
    const struct slots *slots = &queue->slots;
    size_t row = 2 * slots->width + 1;

    queue->steps = xcalloc(slots->phases * row, sizeof(double));
    for (size_t i = 0; i < slots->phases * (slots->most + 1); i++) {
        for (int which = 0; which < 2; which++) {
            struct service service = service_of(slots, which);
            double step = (double)(i % (slots->most + 1) + slots->width) - service.units;
            queue->steps[i / (slots->most + 1) * row +
                         (slots->never_queues ? 0 : (size_t)fmax(step, 0))] +=
                service.chance * slots->arrivals[i];
        }
    }
    queue->walk = (struct walk){slots->phases, slots->width, slots->moves, queue->steps};
}

static struct slotted *slotted_new(const struct queue_problem *problem, struct error *error)
{
    struct slotted *queue = xcalloc(1, sizeof *queue);

    if (!slots_plan(&queue->slots, problem, error)) {
        free(queue);
        return NULL;
    }
    queue->capacity = problem->capacity;
    queue->load = queue->slots.product.mean / problem->capacity;
    slots_fill(&queue->slots);
    fill_walk(queue);
    return queue;
}

/* The θ at which the effective bandwidths fill the link; NAN if there is none. */
static double find_decay(const struct slotted *queue)
{
    const struct product *product = &queue->slots.product;
    double low = 1e-18 / queue->slots.unit, top = 1e3 / queue->slots.unit, high = top;

    while (high > low * (1 + 1e-9) && product->width <= 128) {
        double theta = sqrt(low * high), sum = 0;
        for (size_t i = 0; i < product->n_factors; i++)
            sum += product->factors[i].count * part_bandwidth(product->factors[i].part, theta);
        *(sum > queue->capacity * (1 + RATE_ROUNDING) ? &high : &low) = theta;
    }
    return high < top ? high : NAN;
}

/* Solves X with and without the ceiling. A failure frees the queue. */
static bool slotted_solve(struct slotted *queue, const struct queue_problem *problem,
                          double ceiling, struct queue_solution *solution, struct error *error)
{
    bool stable = problem_is_stable(problem);

    queue->core = walk_core_new(&queue->walk, (uint64_t)ceiling, stable);
    if (!queue->core) {
        slotted_free(queue);
        return fail(error,
                    "the load is too near the capacity to compute with; use cacplan simulate");
    }
    if (stable) {
        queue->aligned = walk_tail_new(queue->core, NULL);
        solution->decay = find_decay(queue);
    }
    solution->state = queue;
    solution->free_state = slotted_free;
    return true;
}

static double slotted_ceiling(const struct slots *slots, double units)
{
    return slots->never_queues ? 0 : fmin(fmax(units, 0), MAX_LEVEL);
}

/* Mean units lost in a slot that brings `units` to a backlog `below` the ceiling. */
static double excess(const struct slots *slots, double room, double below, size_t units)
{
    double lost = 0;

    for (int which = 0; which < 2; which++) {
        struct service service = service_of(slots, which);
        double fits = isnan(room) ? service.units : room;
        lost += service.chance * fmax((double)units - below - fits, 0);
    }
    return lost;
}

/*
 * Ng's section 8, with every packet of a slot as likely to be lost. `room` is what fits above the
 * ceiling, or NAN for the slot's service.
 */
static void slotted_loss(const struct slotted *queue, const struct queue_problem *problem,
                         double room, struct queue_solution *solution)
{
    const struct slots *slots = &queue->slots;
    const struct product *product = &slots->product;
    double *top = walk_at_ceiling(queue->core);
    size_t n = slots->most + 1;

    solution->loss = 0;
    for (size_t load = 0; load < problem->n_loads; load++)
        solution->load_loss[load] = 0;
    for (size_t f = 0; f < product->n_factors; f++) {
        const struct factor *factor = &product->factors[f];
        double lost = 0;
        for (size_t state = 0; state < slots->width * slots->phases; state++) {
            const double *portions =
                slots->portions + (f * slots->phases + state % slots->phases) * n;
            size_t below = slots->width - 1 - state / slots->phases;
            for (size_t units = 1; units < n; units++)
                lost += top[state] * portions[units] * excess(slots, room, (double)below, units);
        }
        lost = denoised(lost) * slots->unit / factor->part->arrivals.slot;
        solution->loss += lost / product->mean;
        for (size_t load = 0; load < problem->n_loads; load++) {
            const struct connections *whose = &problem->loads[load];
            solution->load_loss[load] += lost * factor->load_counts[load] / factor->count /
                                         ((double)whose->count * source_mean(whose->source));
        }
    }
    free(top);
}

static double slotted_sources(const struct product *product)
{
    double sources = 0;

    for (size_t i = 0; i < product->n_factors; i++)
        sources += product->factors[i].count;
    return sources;
}

static void slotted_remark(const struct slots *slots, const char *model,
                           struct queue_solution *solution)
{
    snprintf(solution->remark, sizeof solution->remark, "%s%s%s", model,
             *model && !slots->whole ? "; " : "",
             slots->whole ? "" : "sizes and service are rounded at random to a common unit");
}

/* Ng's model: every source sends at the start of the slot. */

/* The backlog falls from X + A by c in the slot, so is above x for min(X + A − x, c)⁺/c of it. */
static double aligned_backlog_tail(const void *state, double bits)
{
    const struct slotted *queue = state;
    const struct slots *slots = &queue->slots;
    double x = fmin(slots_snap(bits / slots->unit), MAX_LEVEL), sum = 0;
    size_t levels = slots->width + 2;
    double *rows =
        walk_tail_rows(queue->aligned, floor(x) + 1 - (double)slots->most, slots->most + levels);

    for (size_t i = 0; i < levels; i++) {
        double level = floor(x) + (double)i;
        double length = fmin(level + 1, x + slots->service) - fmax(level, x);
        for (size_t phase = 0; phase < slots->phases && length > 0; phase++) {
            for (size_t units = 0; units <= slots->most; units++)
                sum += length * arriving(slots, phase, units) *
                       rows[(i + slots->most - units) * slots->phases + phase];
        }
    }
    free(rows);
    return denoised(sum / slots->service);
}

/* A packet waits for X and for those before it in its slot. */
static double aligned_wait_tail(const void *state, double seconds)
{
    const struct slotted *queue = state;
    const struct slots *slots = &queue->slots;
    double x = fmin(slots_snap(seconds * queue->capacity / slots->unit), MAX_LEVEL);
    double *rows =
        walk_tail_rows(queue->aligned, floor(x) + 1 - (double)slots->most, slots->most + 1);
    double *phases = walk_tail_rows(queue->aligned, 0, 1), late = 0, all = 0;
    size_t cell = (size_t)round(slots->cell / slots->unit);

    for (size_t phase = 0; phase < slots->phases; phase++) {
        double more = 0;
        for (size_t ahead = slots->most; ahead-- > 0;) {
            more += arriving(slots, phase, ahead + 1);
            late += more * rows[(slots->most - ahead / cell * cell) * slots->phases + phase];
            all += more * phases[phase];
        }
    }
    free(rows);
    free(phases);
    return denoised(late / all);
}

/* For Ng's (25): the bits of a slot wait A X + A²/2 in all, less their own packets' part. */
static double aligned_mean_wait(const struct slotted *queue)
{
    const struct slots *slots = &queue->slots;
    double *levels = xcalloc(slots->phases, sizeof *levels), waited = 0, all = 0;
    double *phases = walk_tail_rows(queue->aligned, 0, 1), cell = slots->cell / slots->unit;

    walk_tail_mean(queue->aligned, levels);
    for (size_t phase = 0; phase < slots->phases; phase++) {
        for (size_t units = 1; units <= slots->most; units++) {
            double work = (double)units * arriving(slots, phase, units);
            waited += work * (levels[phase] + phases[phase] * ((double)units - cell) / 2);
            all += work * phases[phase];
        }
    }
    free(levels);
    free(phases);
    return denoised(waited / all) * slots->unit / queue->capacity;
}

static bool solve_aligned(const struct queue_problem *problem, struct queue_solution *solution,
                          struct error *error)
{
    struct slotted *queue = slotted_new(problem, error);
    if (!queue)
        return false;

    const struct slots *slots = &queue->slots;
    double grain = slots->one_cell ? slots->cell : slots->unit;
    double held = floor(slots_snap(problem->buffer / grain)) * round(grain / slots->unit);
    double cells = slots_snap(slots->service * slots->unit / slots->cell);
    bool alone = slotted_sources(&slots->product) == 1;
    bool empties = slots->never_queues || held <= slots->service;
    if (!slotted_solve(queue, problem, slotted_ceiling(slots, round(held - slots->service)),
                       solution, error))
        return false;
    slotted_loss(queue, problem, empties ? held : NAN, solution);
    solution->exact = alone && slots->whole;
    solution->loss_approximate = cells != round(cells) && !slots->never_queues;
    slotted_remark(slots, alone ? "" : "all sources send at the same instant of the slot",
                   solution);
    if (queue->aligned) {
        solution->backlog_tail = aligned_backlog_tail;
        solution->wait_tail = aligned_wait_tail;
        solution->mean_wait = aligned_mean_wait(queue);
    }
    return true;
}

static bool suits_aligned(const struct queue_problem *problem, struct error *error)
{
    struct slots slots;

    if (!slots_plan(&slots, problem, error))
        return false;
    slots_clear(&slots);
    return true;
}

/* Several sources have phases of their own, so aligned slots would overstate their queue. */
static bool is_one_source(const struct queue_problem *problem)
{
    struct product product = product_of(problem);
    bool one = slotted_sources(&product) == 1;

    product_clear(&product);
    return one;
}

const struct solver mmbp_solver = {
    .name = "mmbp",
    .summary = "MMBP/D/1 with batches, in aligned slots",
    .suits = suits_aligned,
    .solve = solve_aligned,
    .reliable = is_one_source,
};

/* Sources that each send at a time of their own in the slot. */

/* P(M > x) for n arrivals at random times in a slot, by Beneš's formula. One is the unit. */
static double scattered_tail(double n, double service, double x)
{
    double sum = 0, log_ways = 0;

    if (service - n + x <= 0)
        return x < n;
    for (size_t rest = 0; n - (double)rest > x; rest++) {
        double late = n - (double)rest, fraction = (late - x) / service;
        sum += exp(log_ways + late * log(fraction) + (double)rest * log1p(-fraction)) *
               (service - n + x) / (service - late + x);
        log_ways += log(late / (double)(rest + 1));
    }
    return fmin(sum, 1);
}

/* P(M > level) for each level up to `most`, taking the work as equal arrivals of the usual size. */
static void scattered_tails(const struct slots *slots, size_t units, double *tails)
{
    const struct product *product = &slots->product;
    double usual = 0;

    for (size_t i = 0; i < product->n_factors; i++) {
        const struct part *part = product->factors[i].part;
        usual += product->factors[i].count * part_mean(part) / product->mean *
                 sizes_biased_mean(&part->arrivals) / slots->unit;
    }
    double n = fmin(fmax(round((double)units / usual), 1), slotted_sources(product));
    double size = (double)units / n, tail = 1;
    for (size_t level = 0; level <= slots->most; level++) {
        tail = level < units && tail > 1e-22
                   ? fmin(scattered_tail(n, slots->service / size, (double)level / size), tail)
                   : 0;
        tails[level] = tail;
    }
}

/* Adds the distribution of the larger of `base` and M. */
static void land(const struct slots *slots, const double *tails, double base, double chance,
                 double *row)
{
    size_t level = (size_t)fmax(base, 0);
    double above = level <= slots->most ? tails[level] : 0;

    if (chance == 0)
        return;
    row[level] += chance * (1 - above);
    while (above > 0) {
        level++;
        row[level] += chance * (above - tails[level]);
        above = tails[level];
    }
}

/*
 * W rounded up to whole units obeys the same recursion, so its tail is exact at each of them.
 * If the peaks fit, nothing is carried from earlier slots, because the true phases are fixed.
 */
static struct walk_tail *solve_phased_tail(const struct slotted *queue)
{
    const struct slots *slots = &queue->slots;
    size_t states = slots->width * slots->phases;
    double *landing = xcalloc(states * 2 * slots->width, sizeof *landing);
    double *tails = xcalloc(slots->most + 1, sizeof *tails);

    for (size_t units = 0; units <= slots->most; units++) {
        scattered_tails(slots, units, tails);
        for (size_t state = 0; state < states; state++) {
            size_t level = state / slots->phases;
            for (int which = 0; which < 2; which++) {
                struct service service = service_of(slots, which);
                double carried = slots->never_queues ? 0 : (double)(level + units) - service.units;
                land(slots, tails, carried,
                     service.chance * arriving(slots, state % slots->phases, units),
                     landing + state * 2 * slots->width);
            }
        }
    }
    struct walk_tail *tail = walk_tail_new(queue->core, landing);
    free(landing);
    free(tails);
    return tail;
}

/* P(level > x), along the exponential through the levels `from` and `from` + 1. */
static double interpolate(const struct slots *slots, const struct walk_tail *tail, double from,
                          double x)
{
    double *rows = walk_tail_rows(tail, from + 1, 2), here = 0, next = 0;

    for (size_t phase = 0; phase < slots->phases; phase++) {
        here += rows[phase];
        next += rows[slots->phases + phase];
    }
    free(rows);
    if (denoised(next) == 0 || from < slots->cell / slots->unit - 0.5)
        return denoised(here + (next - here) * (x - from));
    return here * pow(next / here, x - from);
}

static double phased_backlog_tail(const void *state, double bits)
{
    const struct slotted *queue = state;
    double x = fmin(slots_snap(bits / queue->slots.unit), MAX_LEVEL);

    return interpolate(&queue->slots, queue->phased, floor(x), x);
}

/* P(W > x)/ρ is the mean of P(wait > y) over the packet's length below x. */
static double phased_wait_tail(const void *state, double seconds)
{
    const struct slotted *queue = state;
    const struct slots *slots = &queue->slots;
    double x = fmin((seconds * queue->capacity + slots->cell / 2) / slots->unit, MAX_LEVEL);
    double from = fmax(floor(x), round(slots->cell / slots->unit));

    return fmin(interpolate(slots, queue->phased, from, x) / queue->load, 1);
}

/* E[W] = ρ (wait + packet/2). The trapezoid rule is exact for it if packets are whole units. */
static double phased_mean_wait(const struct slotted *queue)
{
    const struct slots *slots = &queue->slots;
    double *levels = xcalloc(slots->phases, sizeof *levels);
    double busy = phased_backlog_tail(queue, 0), backlog = -busy / 2;

    walk_tail_mean(queue->phased, levels);
    for (size_t phase = 0; phase < slots->phases; phase++)
        backlog += levels[phase];
    free(levels);
    return (backlog * slots->unit / busy - slots->cell / 2) / queue->capacity;
}

/*
 * Packets that wait too long, beyond those that X accounts for, are lost as they are in M/D/1/K:
 * (1 − ρ) late/(1 − ρ late). There ρ is nearly what the tail falls by in half a packet, and that
 * form also suits traffic whose busy periods are shorter.
 */
static void add_scattered_loss(const struct slotted *queue, const struct queue_problem *problem,
                               double ceiling, struct queue_solution *solution)
{
    double cell = queue->slots.cell, room = fmax(problem->buffer - cell, 0);
    double late = phased_wait_tail(queue, room / queue->capacity);
    double later = phased_wait_tail(queue, (room + cell / 2) / queue->capacity);
    double counted = interpolate(&queue->slots, queue->aligned, ceiling, ceiling) / queue->load;
    double more =
        late > counted ? (late - later) * (1 - counted / late) / fmax(1 - later, 1e-9) : 0;

    if (problem->buffer < cell)
        more = 1;
    solution->loss += more;
    for (size_t i = 0; i < problem->n_loads; i++)
        solution->load_loss[i] += more;
}

static bool solve_phased(const struct queue_problem *problem, struct queue_solution *solution,
                         struct error *error)
{
    struct slotted *queue = slotted_new(problem, error);
    if (!queue)
        return false;

    const struct slots *slots = &queue->slots;
    double ceiling = slotted_ceiling(slots, floor(slots_snap(problem->buffer / slots->unit)));
    if (!slotted_solve(queue, problem, ceiling, solution, error))
        return false;
    slotted_loss(queue, problem, NAN, solution);
    slotted_remark(slots,
                   slots->never_queues
                       ? "the loss is estimated, and the tails interpolated between whole packets"
                       : "each source takes a new phase in every slot",
                   solution);
    if (queue->aligned) {
        queue->phased = solve_phased_tail(queue);
        solution->backlog_tail = phased_backlog_tail;
        solution->wait_tail = phased_wait_tail;
        solution->mean_wait = phased_mean_wait(queue);
        add_scattered_loss(queue, problem, ceiling, solution);
    }
    return true;
}

static bool suits_phased(const struct queue_problem *problem, struct error *error)
{
    struct slots slots;

    if (!slots_plan(&slots, problem, error))
        return false;
    double sources = slotted_sources(&slots.product);
    slots_clear(&slots);
    return sources > 1 ||
           fail(error, "the phase of a lone source does not matter; use --method mmbp");
}

/* Batches, unlike packets and rounding each add to the error of the loss. */
static bool phased_reliable(const struct queue_problem *problem)
{
    struct slots slots;

    if (!slots_plan(&slots, problem, &(struct error){0}))
        return false;
    bool reliable = slots.whole && slots.one_cell;
    for (size_t i = 0; i < slots.product.n_factors; i++)
        reliable = reliable && slots.product.factors[i].part->arrivals.cell == 0;
    slots_clear(&slots);
    return reliable;
}

const struct solver mmbp_phased_solver = {
    .name = "mmbp-phased",
    .summary = "MMBP/D/1 with batches, spread over each slot",
    .suits = suits_phased,
    .solve = solve_phased,
    .reliable = phased_reliable,
};
