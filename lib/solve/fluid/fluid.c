#include "lib/solve/fluid/fluid.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/fluid/layers.h"
#include "lib/solve/fluid/modes.h"
#include "lib/solve/fluid/spectrum.h"

/* Doubling takes two seconds with so many states. */
#define QUICK_DOUBLING 700

/* It has one of the two, or neither if nothing ever queues. */
struct fluid {
    double capacity, mean;
    struct spectrum *spectrum;
    struct layers *layers;
};

static double fluid_bandwidth(const struct part *part, double theta)
{
    struct part fluid = *part;

    fluid.arrivals = (struct arrivals){.kind = ARRIVALS_FLUID};
    return part_bandwidth(&fluid, theta / part_transition_scale(part));
}

/* Bisects on ln θ, over a range that holds every link from bits to exabits. */
double product_decay(const struct product *product, double capacity, bool as_fluid)
{
    double low = -100, high = 60; /* ln θ */

    while (high - low > 1e-9) {
        double middle = (low + high) / 2, sum = 0;
        for (size_t f = 0; f < product->n_factors; f++)
            sum += product->factors[f].count * (as_fluid ? fluid_bandwidth : part_bandwidth)(
                                                   product->factors[f].part, exp(middle));
        *(drift_direction(sum, capacity) <= 0 ? &low : &high) = middle;
    }
    return high < 60 ? exp(low) : INFINITY;
}

void clear_loss(const struct queue_problem *problem, struct queue_solution *solution)
{
    solution->loss = 0;
    for (size_t i = 0; i < problem->n_loads; i++)
        solution->load_loss[i] = 0;
}

void add_loss(const struct queue_problem *problem, const struct product *product, size_t state,
              double lost, struct queue_solution *solution)
{
    if (lost == 0)
        return;
    solution->loss += lost / product->mean;
    for (size_t i = 0; i < problem->n_loads; i++) {
        double offered = (double)problem->loads[i].count * source_mean(problem->loads[i].source);
        double fraction = product_load_rate(product, state, i) / product->rates[state];
        solution->load_loss[i] += fraction > 0 ? lost * fraction / offered : 0;
    }
}

static double sum_of(const double *values, size_t n)
{
    double sum = 0;

    for (size_t i = 0; i < n; i++)
        sum += values[i];
    return sum;
}

static double backlog_tail(const void *state, double bits)
{
    const struct fluid *fluid = state;

    if (fluid->spectrum)
        return spectrum_tail(fluid->spectrum, bits);
    if (!fluid->layers)
        return 0;
    double *above = layers_above(fluid->layers, bits), tail = sum_of(above, fluid->layers->n);
    free(above);
    return tail;
}

/*
 * P(wait > t) = P(backlog > Ct) × C / mean. Above any level as much fluid arrives as leaves, and it
 * leaves at the capacity C.
 */
static double wait_tail(const void *state, double seconds)
{
    const struct fluid *fluid = state;
    double tail = backlog_tail(fluid, seconds * fluid->capacity);

    return tail > 0 ? tail * fluid->capacity / fluid->mean : 0;
}

static void fluid_free(void *state)
{
    struct fluid *fluid = state;

    free(fluid->spectrum);
    layers_free(fluid->layers);
    free(fluid);
}

static bool has_closed_form(const struct product *product)
{
    return product_is_onoff(product) && product->states <= SPECTRUM_MAX_ONOFF + 1;
}

static bool decomposes(const struct product *product)
{
    return product->states <= SPECTRUM_MAX_STATES && modes_suit(product);
}

static bool check_size(const struct queue_problem *problem, bool eigenvalues, struct error *error)
{
    struct product product = product_of(problem);
    double states = product.states;
    bool fits = drift_direction(product.top, problem->capacity) <= 0 ||
                (eigenvalues && (has_closed_form(&product) || decomposes(&product))) ||
                layers_size(&product) <= LAYERS_MAX_STATES;

    product_clear(&product);
    if (fits)
        return true;
    if (!eigenvalues)
        return fail(error, "the mix has %s states, and the limit is %d; use cacplan simulate",
                    format_states(states).text, LAYERS_MAX_STATES);
    return fail(error,
                "the mix has %s states, and the limit is %d, or %d if every source is "
                "reversible, or %d like on/off sources; use cacplan simulate",
                format_states(states).text, LAYERS_MAX_STATES, SPECTRUM_MAX_STATES,
                SPECTRUM_MAX_ONOFF);
}

static bool by_eigenvalues(const struct queue_problem *problem, const struct product *product,
                           struct fluid *fluid, struct queue_solution *solution)
{
    bool needs_tail = problem_is_stable(problem) && !fluid->spectrum;
    double *lost = xcalloc(product->n, sizeof *lost);
    bool solved = spectrum_solve(product, problem->capacity, problem->buffer,
                                 needs_tail ? &fluid->spectrum : NULL, lost);

    if (solved)
        clear_loss(problem, solution);
    for (size_t state = 0; state < product->n && solved; state++)
        add_loss(problem, product, state, lost[state], solution);
    free(lost);
    return solved;
}

static bool by_doubling(const struct queue_problem *problem, struct product *product,
                        struct fluid *fluid, struct queue_solution *solution)
{
    struct layers_plan plan = {.product = product,
                               .capacity = problem->capacity,
                               .buffer = problem->buffer,
                               .stable = problem_is_stable(problem) && !fluid->spectrum};

    if (layers_size(product) > LAYERS_MAX_STATES || !(fluid->layers = layers_new(&plan)))
        return false;
    clear_loss(problem, solution);
    for (size_t i = 0; i < fluid->layers->n; i++)
        add_loss(problem, product, fluid->layers->states[i], fluid->layers->lost[i], solution);
    return true;
}

static bool find_queue(const struct queue_problem *problem, bool eigenvalues,
                       struct product *product, struct fluid *fluid,
                       struct queue_solution *solution)
{
    if (drift_direction(product->top, problem->capacity) <= 0) {
        clear_loss(problem, solution);
        return true;
    }
    if (!eigenvalues || !(has_closed_form(product) || decomposes(product)))
        return by_doubling(problem, product, fluid, solution);
    product_enumerate(product);
    if (has_closed_form(product) && problem_is_stable(problem))
        fluid->spectrum = spectrum_of_onoff(product, problem->capacity);
    return (decomposes(product) && by_eigenvalues(problem, product, fluid, solution)) ||
           by_doubling(problem, product, fluid, solution) || has_closed_form(product);
}

/* The integral of the tail: Σ weight × length for a sum of exponentials. */
static double mean_backlog(const struct fluid *fluid)
{
    double sum = 0;

    if (!fluid->spectrum)
        return fluid->layers ? sum_of(fluid->layers->area, fluid->layers->n) : 0;
    for (size_t i = 0; i < fluid->spectrum->n; i++)
        sum += fluid->spectrum->terms[i].weight * fluid->spectrum->terms[i].length;
    return sum;
}

/* loss ≤ overflow × capacity / mean. Enforcing it keeps rounding noise out of a tiny loss. */
static void bound_loss(const struct queue_problem *problem, const struct product *product,
                       const struct fluid *fluid, struct queue_solution *solution)
{
    double most = backlog_tail(fluid, problem->buffer) * problem->capacity / product->mean;

    if (!(solution->loss > most))
        return;
    for (size_t i = 0; i < problem->n_loads; i++)
        solution->load_loss[i] *= most / solution->loss;
    solution->loss = most;
}

static bool solve(const struct queue_problem *problem, bool eigenvalues,
                  struct queue_solution *solution, struct error *error)
{
    struct product product = product_of(problem);
    struct fluid *fluid = xmalloc(sizeof *fluid);

    *fluid = (struct fluid){.capacity = problem->capacity, .mean = product.mean};
    if (!find_queue(problem, eigenvalues, &product, fluid, solution)) {
        fluid_free(fluid);
        product_clear(&product);
        return fail(error, "rounding spoils the solution for this mix; use cacplan simulate");
    }
    solution->exact = problem_is_all(problem, ARRIVALS_FLUID);
    if (!solution->exact)
        snprintf(solution->remark, sizeof solution->remark,
                 "packets count as fluid, so the figures are low unless bursts cause the queue");
    if (problem_is_stable(problem)) {
        bound_loss(problem, &product, fluid, solution);
        solution->mean_wait = product.mean > 0 ? mean_backlog(fluid) / product.mean : 0;
        solution->decay = product_decay(&product, problem->capacity, true);
    }
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = wait_tail;
    solution->state = fluid;
    solution->free_state = fluid_free;
    product_clear(&product);
    return true;
}

static bool fluid_suits(const struct queue_problem *problem, struct error *error)
{
    return check_markov(problem, error) && check_size(problem, true, error);
}

static bool fluid_solve(const struct queue_problem *problem, struct queue_solution *solution,
                        struct error *error)
{
    return solve(problem, true, solution, error);
}

static bool doubling_suits(const struct queue_problem *problem, struct error *error)
{
    if (!problem_is_all(problem, ARRIVALS_FLUID))
        return fail(error, "it takes only fluid sources; use --method fluid or cacplan simulate");
    return check_size(problem, false, error);
}

static bool doubling_solve(const struct queue_problem *problem, struct queue_solution *solution,
                           struct error *error)
{
    return solve(problem, false, solution, error);
}

/* Packets queue while the rates fit the capacity, too. In overload that hardly counts. */
static bool fluid_understates(const struct queue_problem *problem)
{
    return !problem_is_all(problem, ARRIVALS_FLUID) && problem_is_stable(problem);
}

/* The closed form is quick too, once the chain is so large that it does not try for the loss. */
static bool fluid_reliable(const struct queue_problem *problem)
{
    if (!problem_is_all(problem, ARRIVALS_FLUID))
        return false;
    struct product product = product_of(problem);
    bool quick = drift_direction(product.top, problem->capacity) <= 0 || decomposes(&product);
    double kept = quick ? 0 : layers_size(&product);
    product_clear(&product);
    return kept <= QUICK_DOUBLING || kept > LAYERS_MAX_STATES;
}

const struct solver fluid_solver = {
    .name = "fluid",
    .summary = "Markov fluid queue",
    .suits = fluid_suits,
    .solve = fluid_solve,
    .understates = fluid_understates,
    .reliable = fluid_reliable,
};

const struct solver doubling_solver = {
    .name = "doubling",
    .summary = "Markov fluid queue, without eigenvalues",
    .suits = doubling_suits,
    .solve = doubling_solve,
};
