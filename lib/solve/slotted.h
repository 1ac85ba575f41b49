/*
 * The queue of Bernoulli sources.
 *
 * With A the work of a slot and c its service, X′ = max(X + A − c, 0) is the backlog just before
 * aligned sources send. Ng's queue length in (17) and (40) is X + A. If the slot's packets come at
 * random times instead, the backlog is W′ = max(W + A − c, M), where M is what they alone leave.
 */
#ifndef LIB_SOLVE_SLOTTED_H
#define LIB_SOLVE_SLOTTED_H

#include <math.h>

#include "lib/solve/slots.h"
#include "lib/solve/walk.h"

extern const struct solver mmbp_solver;
extern const struct solver mmbp_phased_solver;

/* The rest is what those two share. */
#define MAX_LEVEL 0x1p52
#define NOISE 1e-100 /* the walk's answers below this stand for 0 */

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

static inline struct service service_of(const struct slots *slots, int which)
{
    double below = floor(slots->service), rest = slots->service - below;

    return (struct service){below + which, which ? rest : 1 - rest};
}

static inline double arriving(const struct slots *slots, size_t phase, size_t units)
{
    return slots->arrivals[phase * (slots->most + 1) + units];
}

static inline double denoised(double probability)
{
    return probability < NOISE ? 0 : probability;
}

struct slotted *slotted_new(const struct queue_problem *problem, struct error *error);

/* Solves X with and without the ceiling. A failure frees the queue. */
bool slotted_solve(struct slotted *queue, const struct queue_problem *problem, double ceiling,
                   struct queue_solution *solution, struct error *error);

double slotted_ceiling(const struct slots *slots, double units);

/*
 * Ng's section 8, with every packet of a slot as likely to be lost. `room` is what fits above the
 * ceiling, or NAN for the slot's service.
 */
void slotted_share_loss(const struct slotted *queue, const struct queue_problem *problem,
                        double room, struct queue_solution *solution);

double slotted_sources(const struct product *product);

void slotted_remark(const struct slots *slots, const char *model, struct queue_solution *solution);

#endif
