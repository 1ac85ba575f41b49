#include "lib/solve/slotted/slots.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/solve/common/rates.h"

/* Kinds of source. Finding the loss of each takes time that grows with their square. */
#define MAX_FACTORS 32
/* Before the rare ones are left out. A larger chain is not even listed. */
#define MAX_STATES 2000
/* Phases, and amounts of work in a slot, that are less likely than this are left out. */
#define RARE 1e-20
/* The smallest packet is cut into at most so many units. Finer ones make the blocks too large. */
#define MAX_DIVISIONS 32
/* A unit that needs rounding anyway is refined only while its block is this small, and so quick. */
#define EASY_BLOCK 256
#define INSTEAD "use --method mmbp-poisson, or cacplan simulate"

double slots_snap(double value)
{
    return fabs(value - round(value)) <= 1e-9 * fmin(fabs(value), 1e6) ? round(value) : value;
}

static double cell_of(const struct part *part)
{
    return part->arrivals.cell > 0 ? part->arrivals.cell : part->arrivals.packet;
}

static double chance_at(const struct part *part, double rate)
{
    return fmin(rate * part->arrivals.slot / part->arrivals.packet, 1);
}

/* The most units in a slot, or else Chernoff's bound on what only RARE slots exceed. */
static double most_work(const struct product *product, double unit)
{
    double exponents[48] = {0}, most = 0;

    for (size_t i = 0; i < product->n_factors; i++) {
        const struct factor *factor = &product->factors[i];
        struct arrivals rounded = factor->part->arrivals;
        double chance = chance_at(factor->part, part_mean(factor->part));
        rounded.packet = ceil(slots_snap(rounded.packet / unit));
        for (size_t j = 0; j < rounded.n_sizes; j++)
            rounded.sizes[j].bits = ceil(slots_snap(rounded.sizes[j].bits / unit));
        most += chance > 0 ? factor->count * sizes_largest(&rounded) : 0;
        for (size_t j = 0; j < COUNT_OF(exponents); j++)
            exponents[j] +=
                factor->count * sizes_cumulant(&rounded, chance, 32 * pow(0.8, (double)j));
    }
    for (size_t j = 0; j < COUNT_OF(exponents); j++)
        most = fmin(most, ceil((exponents[j] - log(RARE)) / (32 * pow(0.8, (double)j))));
    return most;
}

/* Returns the size of a block, and sets the counts only if that is within the limit. */
static double try_unit(struct slots *slots, double unit, double served, double phases)
{
    double most = most_work(&slots->product, unit), service = slots_snap(served / unit);

    slots->unit = unit;
    slots->service = service;
    slots->never_queues = most <= service;
    slots->whole = service == round(service) || slots->never_queues;
    for (size_t i = 0; i < slots->product.n_factors; i++) {
        double units = slots_snap(cell_of(slots->product.factors[i].part) / unit);
        slots->whole = slots->whole && units == round(units);
    }
    double width = slots->never_queues ? most + 1 : fmax(ceil(service), most - floor(service) + 1);
    phases = slots->never_queues ? 1 : phases;
    if (width * phases <= SLOTS_MAX_BLOCK) {
        slots->most = (size_t)most;
        slots->width = (size_t)width;
        slots->phases = (size_t)phases;
    }
    return width * phases;
}

static double count_phases(struct product *product)
{
    double phases = 0;

    if (product->states > MAX_STATES)
        return product->states;
    product_enumerate(product);
    for (size_t state = 0; state < product->n; state++)
        phases += product->stationary[state] >= RARE;
    return phases;
}

/* The coarsest that needs no rounding, or else the finest that is cheap. */
static bool choose_unit(struct slots *slots, double served, struct error *error)
{
    const struct product *product = &slots->product;
    double phases = count_phases(&slots->product), smallest = INFINITY, largest = 0;
    int easy = 1;

    for (size_t i = 0; i < product->n_factors; i++) {
        const struct factor *factor = &product->factors[i];
        double cell = cell_of(factor->part);
        smallest = fmin(smallest, cell);
        largest = fmax(largest, cell);
        slots->cell += factor->count * part_mean(factor->part) / product->mean * cell;
    }
    slots->one_cell = smallest == largest;
    slots->cell = slots->one_cell ? smallest : slots->cell;
    for (int divisions = 1; divisions <= MAX_DIVISIONS; divisions++) {
        double block = try_unit(slots, smallest / divisions, served, phases);
        if (block > SLOTS_MAX_BLOCK && divisions == 1)
            return fail(error,
                        "states × packets in a slot make %.6g, and the limit is %d; " INSTEAD,
                        block, SLOTS_MAX_BLOCK);
        if (block <= SLOTS_MAX_BLOCK && slots->whole)
            return true;
        easy = block <= EASY_BLOCK ? divisions : easy;
    }
    try_unit(slots, smallest / easy, served, phases);
    return true;
}

static bool check_sources(const struct product *product, struct error *error)
{
    if (product->n_factors > MAX_FACTORS)
        return fail(error, "there are more than %d kinds of source; use cacplan simulate",
                    MAX_FACTORS);
    for (size_t i = 1; i < product->n_factors; i++) {
        if (product->factors[i].part->arrivals.slot != product->factors[0].part->arrivals.slot)
            return fail(error, "the sources' slots differ in length; " INSTEAD);
    }
    return true;
}

bool slots_plan(struct slots *slots, const struct queue_problem *problem, struct error *error)
{
    if (!problem_is_all(problem, ARRIVALS_BERNOULLI))
        return fail(error, "it takes only bernoulli classes");
    *slots = (struct slots){.product = product_of(problem)};

    double served = problem->capacity * slots->product.factors[0].part->arrivals.slot;
    if (check_sources(&slots->product, error) && choose_unit(slots, served, error))
        return true;
    slots_clear(slots);
    return false;
}

void slots_clear(struct slots *slots)
{
    product_clear(&slots->product);
    free(slots->moves);
    free(slots->arrivals);
    free(slots->portions);
}

/* work = work ∗ more, with whatever is above `most` counted as that. The two may be the same. */
static void convolve(size_t most, double *work, const double *more)
{
    double *sum = xcalloc(most + 1, sizeof *sum);

    for (size_t i = 0; i <= most; i++) {
        for (size_t j = 0; j <= most && more[i] > 0; j++)
            sum[i + j < most ? i + j : most] += more[i] * work[j];
    }
    for (size_t i = 0; i <= most; i++)
        work[i] = sum[i] < 1e-100 ? 0 : sum[i];
    free(sum);
}

/* A size between two units is one or the other, so that its mean is kept. */
static void add_copies(const struct slots *slots, const struct part *part, double rate,
                       double copies, double *work)
{
    double *one = xcalloc(slots->most + 2, sizeof *one), chance = chance_at(part, rate);

    one[0] = 1 - chance;
    for (size_t i = 0; i < sizes_count(&part->arrivals); i++) {
        struct weighted_size size = sizes_at(&part->arrivals, i);
        double units = fmin(slots_snap(size.bits / slots->unit), (double)slots->most);
        one[(size_t)units] += chance * size.weight * (1 - (units - floor(units)));
        one[(size_t)units + 1] += chance * size.weight * (units - floor(units));
    }
    for (uint64_t left = (uint64_t)copies; left > 0; left /= 2) {
        if (left % 2 == 1)
            convolve(slots->most, work, one);
        if (left > 1)
            convolve(slots->most, one, one);
    }
    free(one);
}

static void factor_work(const struct slots *slots, const struct factor *factor, size_t state,
                        double *work)
{
    const struct product *product = &slots->product;
    const struct part *part = factor->part;

    memset(work, 0, (slots->most + 1) * sizeof *work);
    work[0] = 1;
    if (slots->never_queues)
        add_copies(slots, part, part_mean(part), factor->count, work);
    for (size_t i = 0; i < part->states && !slots->never_queues; i++)
        add_copies(slots, part, part->rates[i],
                   product->occupancy[state * product->width + factor->offset + i], work);
}

static void fill_arrivals(struct slots *slots, size_t phase, size_t state)
{
    size_t n = slots->most + 1, factors = slots->product.n_factors, stride = slots->phases * n;
    double *all = slots->arrivals + phase * n, *portions = slots->portions + phase * n;
    double *work = xcalloc(n, sizeof *work), sum = 0;

    all[0] = 1;
    for (size_t f = 0; f < factors; f++) {
        factor_work(slots, &slots->product.factors[f], state, work);
        for (size_t earlier = 0; earlier < f; earlier++)
            convolve(slots->most, portions + earlier * stride, work);
        for (size_t units = 0; units < n; units++)
            portions[f * stride + units] = (double)units * work[units];
        convolve(slots->most, portions + f * stride, all);
        convolve(slots->most, all, work);
    }
    for (size_t units = 0; units < n; units++)
        sum += all[units];
    for (size_t units = 0; units < n; units++) {
        all[units] /= sum;
        for (size_t f = 0; f < factors && units > 0; f++)
            portions[f * stride + units] /= sum * (double)units;
    }
    free(work);
}

/* For each occupancy and state, the occupancy that follows if a copy goes there from state 0. */
static size_t *list_successors(const struct factor *factor)
{
    size_t k = factor->part->states;
    size_t *next = xcalloc((size_t)factor->states * k, sizeof *next), *row = next;
    double *counts = xcalloc(k, sizeof *counts);

    counts[0] = factor->count;
    do {
        for (size_t j = 0; j < k; j++) {
            counts[j]++;
            *row++ = counts[0] > (j == 0) ? occupancy_number(counts, k) : 0;
            counts[j]--;
        }
    } while (counts[0] > 0 && occupancy_next(counts, k));
    free(counts);
    return next;
}

/* Ng's (29) for any number of copies and states: where the copies go, placed one at a time. */
static double *next_occupancies(const struct factor *factor, const size_t *successors,
                                const double *counts)
{
    size_t k = factor->part->states, n = (size_t)factor->states;
    double *chances = xcalloc(n, sizeof *chances);

    chances[0] = 1;
    for (size_t from = 0; from < k && k > 1; from++) {
        const double *row = factor->part->transitions + from * k;
        double staying = 1;
        for (size_t to = 0; to < k; to++)
            staying = fmax(staying - row[to], 0);
        for (size_t copy = 0; copy < (size_t)counts[from]; copy++) {
            for (size_t i = n; i-- > 0;) {
                double chance = chances[i] < 1e-100 ? 0 : chances[i];
                chances[i] = 0;
                for (size_t to = 0; to < k && chance > 0; to++)
                    chances[successors[i * k + to]] += chance * (to == from ? staying : row[to]);
            }
        }
    }
    return chances;
}

/*
 * Copies of a chain that strictly cycles keep their distance for ever. A negligible chance of
 * starting afresh averages over those distances. Moves to a phase that is left out stay put.
 */
static void settle_moves(const struct slots *slots, const size_t *states)
{
    size_t n = slots->phases;
    double slowest = 1;

    for (size_t from = 0; from < n; from++) {
        double leaving = 0;
        for (size_t to = 0; to < n; to++)
            leaving += to == from ? 0 : slots->moves[from * n + to];
        slowest = leaving > 0 ? fmin(slowest, leaving) : slowest;
    }
    for (size_t from = 0; from < n; from++) {
        double *row = slots->moves + from * n, sum = 0, afresh = 1e-10 * slowest;
        for (size_t to = 0; to < n; to++) {
            row[to] += afresh * (slots->product.stationary[states[to]] - row[to]);
            sum += row[to];
        }
        row[from] += fmax(1 - sum, 0);
    }
}

static void fill_moves(struct slots *slots, const size_t *states)
{
    const struct product *product = &slots->product;
    size_t n = slots->phases, stride = 1;

    for (size_t f = product->n_factors; f-- > 0; stride *= (size_t)product->factors[f].states) {
        const struct factor *factor = &product->factors[f];
        size_t *successors = list_successors(factor);
        for (size_t from = 0; from < n; from++) {
            const double *counts = product->occupancy + states[from] * product->width;
            double *chances = next_occupancies(factor, successors, counts + factor->offset);
            for (size_t to = 0; to < n; to++)
                slots->moves[from * n + to] *=
                    chances[states[to] / stride % (size_t)factor->states];
            free(chances);
        }
        free(successors);
    }
    settle_moves(slots, states);
}

void slots_fill(struct slots *slots)
{
    const struct product *product = &slots->product;
    size_t n = slots->phases, *states = xcalloc(n, sizeof *states);

    slots->moves = xcalloc(n * n, sizeof(double));
    slots->arrivals = xcalloc(n * (slots->most + 1), sizeof(double));
    slots->portions = xcalloc(product->n_factors * n * (slots->most + 1), sizeof(double));
    for (size_t i = 0; i < n * n; i++)
        slots->moves[i] = 1;
    if (!slots->never_queues) {
        for (size_t state = 0, phase = 0; state < product->n; state++) {
            if (product->stationary[state] >= RARE)
                states[phase++] = state;
        }
        fill_moves(slots, states);
    }
    for (size_t phase = 0; phase < n; phase++)
        fill_arrivals(slots, phase, states[phase]);
    free(states);
}
