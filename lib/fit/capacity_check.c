#include "lib/fit/capacity_check.h"

#include <math.h>

#include "lib/base/memory.h"

/*
 * s × a window's standard deviation runs from 0.02 to 6. For Gaussian traffic the best value is
 * √(2γ), which is 0.14 to 2.1 here; heavy tails need less, and traffic with a firm peak more.
 */
#define LEAST_S 0.02
#define S_STEP 1.35

/* Too little capacity breaks the promise, while too much only wastes room. */
#define SHORTFALL_WEIGHT 8

/* A change must lower the cost by this fraction, so that tuning does not chase noise. */
#define LEAST_GAIN 2e-3

/*
 * Tuning multiplies variances, which could never leave 0. So it works on the variance plus that of
 * a deviation of this fraction of the mean rate.
 */
#define START_DEVIATION 0.05

/*
 * The last of a shortfall is removed by scaling the whole source, which moves its mean this much.
 */
#define MOST_SCALING 0.005

/* By then a shortfall weighs 36,000 times more than at first, so further rounds would not help. */
#define RAISE_ROUNDS 40

/*
 * γ = −ln(overflow)/N for each source count N. At an overflow of 1e-4, N runs from 900 down to 4.
 */
static const double exponent_per_source[CHECK_SOURCE_COUNTS] = {0.01, 0.04, 0.12, 0.35, 0.9, 2.3};

/* In frames at the link's capacity. The samples say nothing about a buffer under one frame. */
static const double buffers[CHECK_BUFFERS] = {1, 2, 5, 15, 50, 200};

/*
 * ln Σ p exp(s x) over the histogram, with the largest x taken out so that exp() cannot overflow.
 */
static double data_cumulant(const struct scale *scale, double s)
{
    double total = 0;

    for (size_t bin = 0; bin < SCALE_BINS; bin++) {
        if (scale->probabilities[bin] > 0)
            total += scale->probabilities[bin] * exp(s * (scale->values[bin] - scale->most));
    }
    return log(total) + s * scale->most;
}

/*
 * The capacity c for each copy, in bits a frame, with a buffer of b frames. The many-sources
 * condition (Courcoubetis and Weber) is that for every t some s has Λ(s, t) + γ ≤ s c (t + b). So
 *
 *     c = max over t of (mean × t + min over s of (table(s, t) + γ)/s) / (t + b)
 *
 * and c is at least the mean.
 */
static void size_links(const struct capacity_check *check, const struct cumulant_table *table,
                       double needs[CHECK_SOURCE_COUNTS][CHECK_BUFFERS])
{
    const struct scales *scales = check->scales;

    for (size_t c = 0; c < CHECK_SOURCE_COUNTS; c++) {
        for (size_t b = 0; b < CHECK_BUFFERS; b++)
            needs[c][b] = scales->mean;
        for (size_t k = 0; k < scales->n; k++) {
            double frames = (double)scales->at[k].frames, burst = INFINITY;
            for (size_t i = 0; i < CHECK_S_VALUES; i++) {
                double bound = (table->at[k][i] + exponent_per_source[c]) / check->s.at[k][i];
                burst = bound < burst ? bound : burst;
            }
            for (size_t b = 0; b < CHECK_BUFFERS; b++) {
                double need = (scales->mean * frames + burst) / (frames + buffers[b]);
                needs[c][b] = need > needs[c][b] ? need : needs[c][b];
            }
        }
    }
}

void capacity_check_init(struct capacity_check *check, const struct scales *scales,
                         double connections)
{
    struct cumulant_table data;

    *check = (struct capacity_check){.scales = scales, .connections = connections};
    for (size_t k = 0; k < scales->n; k++) {
        double deviation = fmax(sqrt(scales->at[k].variance), 1e-9 * scales->mean);
        for (size_t i = 0; i < CHECK_S_VALUES; i++) {
            check->s.at[k][i] = LEAST_S * pow(S_STEP, (double)i) / deviation;
            data.at[k][i] = data_cumulant(&scales->at[k], check->s.at[k][i]);
        }
    }
    size_links(check, &data, check->needs);
}

/*
 * Poisson packets of size L have the Λ of their modulating fluid at (e^(sL) − 1)/L in place of s.
 * Beyond sL = 30 this follows the tangent, to stay finite.
 */
static double fluid_equivalent_s(const struct arrivals *arrivals, double s)
{
    if (arrivals->kind != ARRIVALS_POISSON)
        return s;
    return expm1(fmin(s * arrivals->packet, 30)) / arrivals->packet +
           fmax(s - 30 / arrivals->packet, 0) * exp(30);
}

/* Adds `sign` times a chain's Λ, for all of the connections. */
static void add_chain(const struct capacity_check *check, const struct arrivals *arrivals,
                      const struct chain *chain, double sign, struct cumulant_table *table)
{
    for (size_t k = 0; chain->variance > 0 && k < check->scales->n; k++) {
        double t = (double)check->scales->at[k].frames * check->scales->frame;
        for (size_t i = 0; i < CHECK_S_VALUES; i++)
            table->at[k][i] +=
                sign * check->connections *
                chain_cumulant(chain, fluid_equivalent_s(arrivals, check->s.at[k][i]), t);
    }
}

/* The Λ of independent parts add up: first that of the mean rate, then each chain's. */
static void tabulate_model(const struct capacity_check *check, const struct superposition *model,
                           struct cumulant_table *table)
{
    const struct scales *scales = check->scales;
    double mean = check->connections * model->mean * scales->frame;

    for (size_t k = 0; k < scales->n; k++) {
        for (size_t i = 0; i < CHECK_S_VALUES; i++) {
            double s = check->s.at[k][i];
            table->at[k][i] = (double)scales->at[k].frames *
                              (fluid_equivalent_s(&model->arrivals, s) * mean - s * scales->mean);
        }
    }
    for (size_t j = 0; j < model->n; j++)
        add_chain(check, &model->arrivals, &model->at[j], 1, table);
}

static struct capacity_error compare_capacities(const struct capacity_check *check,
                                                const struct cumulant_table *table, double weight)
{
    double needs[CHECK_SOURCE_COUNTS][CHECK_BUFFERS], lowest = INFINITY, squares = 0;

    size_links(check, table, needs);
    for (size_t c = 0; c < CHECK_SOURCE_COUNTS; c++) {
        for (size_t b = 0; b < CHECK_BUFFERS; b++) {
            double excess = log(needs[c][b] / check->needs[c][b]);
            lowest = fmin(lowest, excess);
            squares += pow(excess < 0 ? weight * excess : excess, 2);
        }
    }
    return (struct capacity_error){lowest, sqrt(squares / (CHECK_SOURCE_COUNTS * CHECK_BUFFERS))};
}

struct capacity_error capacity_check_model(const struct capacity_check *check,
                                           const struct superposition *model)
{
    struct cumulant_table table;

    tabulate_model(check, model, &table);
    return compare_capacities(check, &table, SHORTFALL_WEIGHT);
}

struct tuning {
    const struct capacity_check *check;
    struct superposition *model;
    bool may_lower;
    double weight;                /* of a shortfall */
    struct cumulant_table others; /* all but the chain being changed */
    double cost;
};

/* Keeps `trial` as chain j if no rate turns negative and the cost falls. */
static void try_chain(struct tuning *tuning, size_t j, struct chain trial)
{
    struct superposition *model = tuning->model;
    struct chain before = model->at[j];

    model->at[j] = trial;
    if (superposition_base_rate(model) >= 0) {
        struct cumulant_table table = tuning->others;
        add_chain(tuning->check, &model->arrivals, &trial, 1, &table);
        double cost = compare_capacities(tuning->check, &table, tuning->weight).cost;
        if (cost < tuning->cost * (1 - LEAST_GAIN)) {
            tuning->cost = cost;
            return;
        }
    }
    model->at[j] = before;
}

static void tune_chain(struct tuning *tuning, size_t j, double step)
{
    /* Directions for the variance, the skewness and the decay. The first three never lower Λ. */
    static const int moves[][3] = {{1, 0, 0}, {0, 1, 0},  {0, 0, -1}, {-1, 0, 0}, {0, -1, 0},
                                   {0, 0, 1}, {1, -1, 0}, {-1, 1, 0}, {1, 1, 0}};
    struct superposition *model = tuning->model;
    double offset = pow(START_DEVIATION * model->mean, 2) / tuning->check->connections;

    add_chain(tuning->check, &model->arrivals, &model->at[j], -1, &tuning->others);
    for (size_t m = 0; m < (tuning->may_lower ? COUNT_OF(moves) : 3); m++) {
        struct chain trial = model->at[j];
        trial.variance = fmax((trial.variance + offset) * exp(step * moves[m][0]) - offset, 0);
        trial.skewness = sinh(asinh(trial.skewness) + step * moves[m][1]);
        trial.decay *= exp(step * moves[m][2]);
        if (trial.variance + model->at[j].variance > 0 && trial.skewness >= 0 &&
            (moves[m][2] <= 0 || trial.decay * tuning->check->scales->frame <= 1 / CHAIN_FASTEST))
            try_chain(tuning, j, trial);
    }
    add_chain(tuning->check, &model->arrivals, &model->at[j], 1, &tuning->others);
}

/* Tries every move once on each chain, from the last to the first. */
static void sweep(struct tuning *tuning, double step)
{
    tabulate_model(tuning->check, tuning->model, &tuning->others);
    tuning->cost = compare_capacities(tuning->check, &tuning->others, tuning->weight).cost;
    for (size_t j = tuning->model->n; j-- > 0;)
        tune_chain(tuning, j, step);
}

void capacity_check_tune(const struct capacity_check *check, struct superposition *model)
{
    static const double steps[] = {0.5, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15, 0.07, 0.07};
    struct tuning tuning = {check, model, .may_lower = true, .weight = SHORTFALL_WEIGHT};

    for (size_t i = 0; i < COUNT_OF(steps); i++)
        sweep(&tuning, steps[i]);
}

bool capacity_check_raise(const struct capacity_check *check, struct superposition *model)
{
    struct tuning tuning = {check, model, .weight = SHORTFALL_WEIGHT};
    double shortfall;

    for (int round = 0; (shortfall = -capacity_check_model(check, model).lowest) > MOST_SCALING;
         round++) {
        if (round == RAISE_ROUNDS)
            return false;
        tuning.weight *= 1.3;
        sweep(&tuning, 0.2);
        /* Moves of one chain may be blocked by a base rate of 0, so all are raised together. */
        for (size_t j = 0; round >= RAISE_ROUNDS / 4 && j < model->n; j++)
            model->at[j].variance *= 1.1;
        superposition_fix_base_rate(model);
    }
    /* Multiplying a source's rates by a factor multiplies the capacity that it needs by it. */
    model->mean *= exp(fmax(shortfall, 0));
    for (size_t j = 0; j < model->n; j++)
        model->at[j].variance *= exp(2 * fmax(shortfall, 0));
    return true;
}
