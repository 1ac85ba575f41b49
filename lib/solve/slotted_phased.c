/* Sources that each send at a time of their own in the slot. */
#include "lib/solve/slotted.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"

/* P(M > x) for n arrivals at random times in a slot, by Beneš's formula. One is the unit. */
static double scattered_tail(double n, double service, double x)
{
    double sum = 0, log_ways = 0;

    if (service - n + x <= 0)
        return x < n;
    for (size_t rest = 0; n - (double)rest > x; rest++) {
        double late = n - (double)rest, share = (late - x) / service;
        sum += exp(log_ways + late * log(share) + (double)rest * log1p(-share)) *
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
                double carried = slots->never_backs ? 0 : (double)(level + units) - service.units;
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
    slotted_share_loss(queue, problem, NAN, solution);
    slotted_remark(slots,
                   slots->never_backs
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

const struct solver mmbp_phased_solver = {
    .name = "mmbp-phased",
    .summary = "MMBP/D/1 with batches, spread over each slot",
    .suits = suits_phased,
    .solve = solve_phased,
};
