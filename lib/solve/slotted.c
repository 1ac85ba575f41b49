#include "lib/solve/slotted.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/solve/rates.h"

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
                         (slots->never_backs ? 0 : (size_t)fmax(step, 0))] +=
                service.chance * slots->arrivals[i];
        }
    }
    queue->walk = (struct walk){slots->phases, slots->width, slots->moves, queue->steps};
}

struct slotted *slotted_new(const struct queue_problem *problem, struct error *error)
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

bool slotted_solve(struct slotted *queue, const struct queue_problem *problem, double ceiling,
                   struct queue_solution *solution, struct error *error)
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

double slotted_ceiling(const struct slots *slots, double units)
{
    return slots->never_backs ? 0 : fmin(fmax(units, 0), MAX_LEVEL);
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

void slotted_share_loss(const struct slotted *queue, const struct queue_problem *problem,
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
            const double *shares = slots->shares + (f * slots->phases + state % slots->phases) * n;
            size_t below = slots->width - 1 - state / slots->phases;
            for (size_t units = 1; units < n; units++)
                lost += top[state] * shares[units] * excess(slots, room, (double)below, units);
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

double slotted_sources(const struct product *product)
{
    double sources = 0;

    for (size_t i = 0; i < product->n_factors; i++)
        sources += product->factors[i].count;
    return sources;
}

void slotted_remark(const struct slots *slots, const char *model, struct queue_solution *solution)
{
    snprintf(solution->remark, sizeof solution->remark, "%s%s%s", model,
             *model && !slots->whole ? "; " : "",
             slots->whole ? "" : "sizes and service are rounded at random to a common unit");
}
