/* Ng's model: every source sends at the start of the slot. */
#include "lib/solve/slotted.h"

#include <stdlib.h>

#include "lib/base/memory.h"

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
    bool empties = slots->never_backs || held <= slots->service;
    if (!slotted_solve(queue, problem, slotted_ceiling(slots, round(held - slots->service)),
                       solution, error))
        return false;
    slotted_share_loss(queue, problem, empties ? held : NAN, solution);
    solution->exact = alone && slots->whole;
    solution->loss_approximate = cells != round(cells) && !slots->never_backs;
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

const struct solver mmbp_solver = {
    .name = "mmbp",
    .summary = "MMBP/D/1 with batches, in aligned slots",
    .suits = suits_aligned,
    .solve = solve_aligned,
};
