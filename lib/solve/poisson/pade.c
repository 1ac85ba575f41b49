/*
 * The solvers for MMPP/D/1, MMPP/D/1/K and MMPP/G/1 by Padé approximants (Akar 4.2 to 4.5). This
 * file chooses the order, has modes.h solve the queue, and turns the modes into figures.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/solve/common/answer.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/poisson/lattice.h"
#include "lib/solve/poisson/modes.h"
#include "lib/solve/poisson/poisson.h"

/*
 * Modes in all, by decomposition and by one dense problem. The order is lowered to keep within the
 * first of each pair, which takes a fraction of a second. The second takes a few seconds.
 */
#define QUICK_SPLIT 2000
#define MAX_SPLIT 4900
#define QUICK_DENSE 500
#define MAX_DENSE 1300

/* The default takes on this fraction of those limits, and so a third of the time. */
#define DEFAULT_MODES 0.7

/* A probability that is negative by less than this is only a rounding error. */
#define NOISE 1e-25

/* From the most accurate down. The last is tried only if the others are too large or fail. */
static const struct pade orders[] = {{8, 8}, {7, 7}, {6, 6}, {5, 5}, {4, 4}, {3, 3}, {2, 1}};

struct tails {
    double packet, tick;
    struct expansion expansion;
};

static bool is_asked(struct pade order)
{
    return order.n + order.m > 0;
}

/* (1, 0) is fluid, whose boundary conditions are of another kind. */
static bool is_fluid(struct pade order)
{
    return order.n == 1 && order.m == 0;
}

static double mode_count(const struct mmpp *mmpp, struct pade order)
{
    return mmpp->product.states * (1 + (double)(approximant_of(order).degree * mmpp->n_sizes));
}

static bool fits(const struct mmpp *mmpp, struct pade order, bool split)
{
    if (split)
        return mmpp_spectrum_can_split(&mmpp->product) && mode_count(mmpp, order) <= MAX_SPLIT;
    return order.n <= order.m + 1 && mode_count(mmpp, order) <= MAX_DENSE;
}

static size_t choose_order(const struct mmpp *mmpp)
{
    bool split = mmpp_spectrum_can_split(&mmpp->product);
    size_t choice = 0;

    while (choice + 2 < COUNT_OF(orders) &&
           mode_count(mmpp, orders[choice]) > (split ? QUICK_SPLIT : QUICK_DENSE))
        choice++;
    return fits(mmpp, orders[choice], split) ? choice : choice + 1;
}

static bool check_order(const struct mmpp *mmpp, struct pade order, struct error *error)
{
    bool split = mmpp_spectrum_can_split(&mmpp->product);

    if (order.n > order.m + 1 && (!split || mmpp->n_sizes > 1))
        return fail(error,
                    "the order (%u, %u) needs two-state sources and one packet size; use --pade "
                    "%u,%u",
                    order.n, order.m, order.n, order.n);
    return fits(mmpp, order, split) ||
           fail(error,
                "%.6g states at the order (%u, %u) are %.6g modes, and the limit is %d; use %sthe "
                "method slope or cacplan simulate",
                mmpp->product.states, order.n, order.m, mode_count(mmpp, order),
                split ? MAX_SPLIT : MAX_DENSE, order.m > 1 ? "a lower order, " : "");
}

static bool suits(const struct queue_problem *problem, bool mixed, struct error *error)
{
    struct mmpp mmpp;
    struct pade order;

    if (!mmpp_asked_order(problem, &order, error) || !mmpp_init(&mmpp, problem, error))
        return false;
    bool suited = mixed == (mmpp.n_sizes > 1) ||
                  fail(error, mixed ? "the packets are of one size; use the method pade"
                                    : "the packets are of several sizes; use the method mmpp-g1");
    if (suited && !is_fluid(order))
        suited = check_order(&mmpp, is_asked(order) ? order : orders[choose_order(&mmpp)], error);
    mmpp_clear(&mmpp);
    return suited;
}

static double sum_terms(const struct expansion *expansion, double level, bool wait)
{
    double sum = 0;

    for (const struct term *term = expansion->terms; term < expansion->terms + expansion->count;
         term++) {
        if (creal(term->z) * level > -745)
            sum += creal((wait ? term->wait : term->backlog) * cexp(term->z * level));
    }
    return sum;
}

static double backlog_tail(const void *state, double bits)
{
    const struct tails *tails = state;

    return sum_terms(&tails->expansion, bits / tails->packet, false);
}

static double wait_tail(const void *state, double seconds)
{
    const struct tails *tails = state;

    return sum_terms(&tails->expansion, seconds / tails->tick, true);
}

static void free_tails(void *state)
{
    free(((struct tails *)state)->expansion.terms);
    free(state);
}

/* Roots that coincide defeat the decomposition, but not the dense problem. */
static bool expand(const struct mmpp *mmpp, struct pade order, struct expansion *expansion)
{
    for (int split = 1; split >= 0; split--) {
        struct spectrum spectrum;
        if (!fits(mmpp, order, split))
            continue;
        bool solved = mmpp_spectrum_find(&spectrum, mmpp, order, split) &&
                      mmpp_spectrum_expand(&spectrum, expansion);
        mmpp_spectrum_clear(&spectrum);
        if (solved)
            return true;
        free(expansion->terms);
        *expansion = (struct expansion){.losses = expansion->losses};
    }
    return false;
}

/* At a load of 1 two modes merge. The loss is smooth there, and comes from either side. */
static double critical_margin(const struct mmpp *mmpp)
{
    return fmax(1e-10, fmin(1e-5, 0.003 / mmpp->buffer));
}

/* Solves at loads just below and above 1, and interpolates the logarithm of each loss. */
static bool interpolate_critical(const struct mmpp *mmpp, struct pade order, double *losses)
{
    size_t count = mmpp->problem->n_loads + 1;
    double margin = critical_margin(mmpp), *found = xcalloc(count, sizeof *found);
    bool solved = true;

    for (size_t i = 0; i < count; i++)
        losses[i] = 1;
    for (int side = -1; solved && side <= 1; side += 2) {
        struct queue_problem problem = *mmpp->problem;
        struct expansion expansion = {.losses = found};
        struct mmpp near;
        struct error error;
        problem.capacity = mmpp->product.mean / (1 + side * margin);
        solved = mmpp_init(&near, &problem, &error);
        if (!solved)
            break;
        mmpp_enumerate(&near);
        solved = expand(&near, order, &expansion);
        for (size_t i = 0; i < count; i++)
            losses[i] *= pow(found[i], (1 + side * (mmpp->load - 1) / margin) / 2);
        free(expansion.terms);
        mmpp_clear(&near);
    }
    free(found);
    return solved;
}

/* At light loads a low order can make the tail swing below 0. */
static bool is_plausible(const struct mmpp *mmpp, const struct expansion *expansion)
{
    double overflow = sum_terms(expansion, mmpp->buffer, false);

    return overflow > -NOISE && overflow < 1 + 1e-7;
}

static bool solve_at(const struct mmpp *mmpp, struct pade order, struct expansion *expansion,
                     double *losses)
{
    size_t n_loads = mmpp->problem->n_loads;
    bool finite = mmpp->n_sizes == 1 && mmpp->buffer >= 1;
    bool critical = fabs(mmpp->load - 1) < critical_margin(mmpp);

    for (size_t i = 0; i <= n_loads; i++)
        losses[i] = mmpp->n_sizes == 1 ? 1 : NAN;
    *expansion = (struct expansion){.losses = finite && !critical ? losses : NULL};
    if (finite && critical && !interpolate_critical(mmpp, order, losses))
        return false;
    if ((expansion->losses || problem_is_stable(mmpp->problem)) && !expand(mmpp, order, expansion))
        return false;
    expansion->losses = NULL;
    if (is_plausible(mmpp, expansion) && !(losses[n_loads] < -NOISE || losses[n_loads] > 1 + 1e-7))
        return true;
    free(expansion->terms);
    return false;
}

static void report(const struct mmpp *mmpp, const struct expansion *expansion, const double *losses,
                   struct queue_solution *solution)
{
    struct tails tails = {mmpp->packet, mmpp->tick, *expansion};

    solution->loss = losses[mmpp->problem->n_loads];
    memcpy(solution->load_loss, losses, mmpp->problem->n_loads * sizeof *losses);
    solution->mean_wait = 0;
    for (size_t j = 0; j < expansion->count; j++) {
        solution->mean_wait -= creal(expansion->terms[j].wait / expansion->terms[j].z) * mmpp->tick;
        solution->decay = -creal(expansion->terms[j].z) / mmpp->packet;
    }
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = wait_tail;
    solution->state = xmemdup(&tails, sizeof tails);
    solution->free_state = free_tails;
}

/* The mix with the same chains and simpler arrivals, and its answer. */
struct simpler {
    struct queue_problem problem;
    struct source *sources;
    struct connections *loads;
    struct queue_answer answer;
};

static void free_simpler(void *state)
{
    struct simpler *simpler = state;

    queue_answer_clear(&simpler->answer);
    for (size_t i = 0; i < simpler->problem.n_loads; i++)
        source_clear(&simpler->sources[i]);
    free(simpler->sources);
    free(simpler->loads);
    free(simpler);
}

/* By `solver`, or with NULL by the first that will do. NULL if that fails. */
static struct simpler *solve_simpler_mix(const struct queue_problem *problem,
                                         const struct arrivals *arrivals,
                                         const struct solver *solver)
{
    struct simpler *simpler = xcalloc(1, sizeof *simpler);
    struct queue_answer answer;
    struct error error;

    simpler->problem = *problem;
    simpler->sources = xcalloc(problem->n_loads, sizeof *simpler->sources);
    simpler->problem.loads = simpler->loads = xcalloc(problem->n_loads, sizeof *simpler->loads);
    for (size_t i = 0; i < problem->n_loads; i++) {
        source_copy(&simpler->sources[i], problem->loads[i].source);
        for (size_t p = 0; p < simpler->sources[i].n_parts; p++)
            simpler->sources[i].parts[p].arrivals = *arrivals;
        simpler->loads[i] = (struct connections){&simpler->sources[i], problem->loads[i].count};
    }
    if (solver ? queue_solve_with(solver, &simpler->problem, &answer, &error)
               : problem->solve_simpler(&simpler->problem, &answer, &error)) {
        simpler->answer = answer;
        return simpler;
    }
    free_simpler(simpler);
    return NULL;
}

static double simpler_backlog_tail(const void *state, double bits)
{
    return queue_backlog_tail(&((const struct simpler *)state)->answer, bits);
}

static double simpler_wait_tail(const void *state, double seconds)
{
    return queue_wait_tail(&((const struct simpler *)state)->answer, seconds);
}

static bool solve_as_fluid(const struct queue_problem *problem, struct queue_solution *solution,
                           struct error *error)
{
    struct simpler *simpler =
        solve_simpler_mix(problem, &(struct arrivals){.kind = ARRIVALS_FLUID}, NULL);

    if (!simpler)
        return fail(error, "the order (1, 0) is fluid, and no method solves this mix as that; use "
                           "--pade 2,1");
    const struct queue_solution *found = &simpler->answer.solution;
    memcpy(solution->load_loss, found->load_loss, problem->n_loads * sizeof(double));
    *solution = (struct queue_solution){
        .remark = "The Padé approximant (1, 0) takes the packets as fluid.",
        .mean_wait = found->mean_wait,
        .decay = found->decay,
        .backlog_tail = simpler_backlog_tail,
        .wait_tail = simpler_wait_tail,
        .loss = found->loss,
        .load_loss = solution->load_loss,
        .state = simpler,
        .free_state = free_simpler,
    };
    return true;
}

/*
 * loss = overflow × the loss/overflow of packets of the one size E[L²]/E[L]. Those have the same
 * variance, and so nearly the same ratio.
 */
static bool scale_loss(const struct mmpp *mmpp, struct queue_solution *solution)
{
    struct arrivals arrivals = {.kind = ARRIVALS_POISSON};

    for (size_t f = 0; f < mmpp->product.n_factors; f++) {
        const struct factor *factor = &mmpp->product.factors[f];
        arrivals.packet += sizes_biased_mean(&factor->part->arrivals) * factor->count *
                           part_mean(factor->part) / mmpp->product.mean;
    }
    struct simpler *simpler =
        mmpp->buffer >= 2 ? solve_simpler_mix(mmpp->problem, &arrivals, &pade_solver) : NULL;
    if (!simpler)
        return false;
    solution->loss = simpler->answer.solution.loss;
    if (simpler->answer.stable && simpler->answer.overflow > 0)
        solution->loss *= solution->backlog_tail(solution->state, mmpp->problem->buffer) /
                          simpler->answer.overflow;
    free_simpler(simpler);
    return true;
}

/* Says what was approximated. With several sizes, the loss is found here too. */
static void finish(const struct mmpp *mmpp, struct pade order, struct queue_solution *solution)
{
    char *text = solution->remark;
    size_t room = sizeof solution->remark;
    int used =
        snprintf(text, room, "Service times by the Padé approximant (%u, %u).", order.n, order.m);
    double cell = 0;

    if (problem_is_stable(mmpp->problem)) {
        double decay = mmpp_decay(&mmpp->product, mmpp->problem->capacity, (struct pade){0, 0});
        if (fabs(solution->decay / decay - 1) > 0.01)
            used += snprintf(text + used, room - used, " The tail's slope is off by %+.0f%%.",
                             100 * (solution->decay / decay - 1));
    }
    if (mmpp->n_sizes == 1)
        return;
    if (mmpp_lattice_loss(mmpp, solution, &cell)) {
        if (cell > 0)
            snprintf(text + used, room - used, " The loss is for sizes in steps of %.3g B.",
                     cell / 8);
    } else if (scale_loss(mmpp, solution)) {
        snprintf(text + used, room - used,
                 " The loss is scaled from that for packets of one size.");
    } else {
        snprintf(text + used, room - used, " For the loss, use cacplan simulate.");
    }
}

static bool solve_mmpp(const struct mmpp *mmpp, struct pade asked, struct queue_solution *solution,
                       struct error *error)
{
    double *losses = xcalloc(mmpp->problem->n_loads + 1, sizeof *losses);
    size_t choice = choose_order(mmpp);
    struct pade order = is_asked(asked) ? asked : orders[choice];
    struct expansion expansion;
    bool solved = solve_at(mmpp, order, &expansion, losses);

    /*
     * An odd m has a real pole, which keeps the tail positive at the lightest loads. With m = 1 no
     * mode is complex, and only complex ones are ill-conditioned for many short bursts.
     */
    while (!solved && !is_asked(asked) && order.m > 1) {
        order = orders[order.m % 2 == 0 ? choice + 1 : COUNT_OF(orders) - 1];
        solved = solve_at(mmpp, order, &expansion, losses);
    }
    if (solved) {
        report(mmpp, &expansion, losses, solution);
        finish(mmpp, order, solution);
    }
    free(losses);
    return solved || fail(error,
                          "the order (%u, %u) gives no valid distribution for this mix; use "
                          "another, such as --pade %s, or cacplan simulate",
                          order.n, order.m, order.n == 2 && order.m == 1 ? "3,3" : "2,1");
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct mmpp mmpp;
    struct pade asked;

    if (!mmpp_asked_order(problem, &asked, error))
        return false;
    if (is_fluid(asked))
        return solve_as_fluid(problem, solution, error);
    if (!mmpp_init(&mmpp, problem, error))
        return false;
    mmpp_enumerate(&mmpp);
    bool solved = solve_mmpp(&mmpp, asked, solution, error);
    mmpp_clear(&mmpp);
    return solved;
}

static bool suits_one_size(const struct queue_problem *problem, struct error *error)
{
    return suits(problem, false, error);
}

static bool suits_mixed_sizes(const struct queue_problem *problem, struct error *error)
{
    return suits(problem, true, error);
}

static bool reliable(const struct queue_problem *problem)
{
    struct mmpp mmpp;
    struct pade order;
    struct error error;

    if (is_asked(problem->pade))
        return true;
    if (!mmpp_asked_order(problem, &order, &error) || !mmpp_init(&mmpp, problem, &error))
        return false;
    double modes = mode_count(&mmpp, is_asked(order) ? order : orders[choose_order(&mmpp)]);
    bool split = mmpp_spectrum_can_split(&mmpp.product);
    mmpp_clear(&mmpp);
    return modes <= DEFAULT_MODES * (split ? MAX_SPLIT : MAX_DENSE);
}

const struct solver pade_solver = {
    .name = "pade",
    .summary = "MMPP/D/1 and MMPP/D/1/K by Padé approximants",
    .suits = suits_one_size,
    .solve = solve,
    .reliable = reliable,
};

const struct solver mmpp_g1_solver = {
    .name = "mmpp-g1",
    .summary = "MMPP/G/1, for Poisson packets of several sizes",
    .suits = suits_mixed_sizes,
    .solve = solve,
    .reliable = reliable,
};
