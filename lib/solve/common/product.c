#include "lib/solve/common/product.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

double part_transition_scale(const struct part *part)
{
    return part->arrivals.kind == ARRIVALS_BERNOULLI ? 1 / part->arrivals.slot : 1;
}

double part_leaving_rate(const struct part *part, size_t state)
{
    double rate = 0;

    for (size_t j = 0; j < part->states; j++)
        rate += part->transitions[state * part->states + j];
    return rate * part_transition_scale(part);
}

struct quantity format_states(double states)
{
    struct quantity text = {"more than 1e+308"};

    if (isfinite(states))
        snprintf(text.text, sizeof text.text, "%.9g", states);
    return text;
}

double occupancy_count(double count, size_t states)
{
    double ways = 1;

    for (size_t i = 1; i < states; i++)
        ways = round(ways * (count + (double)i) / (double)i);
    return ways;
}

bool occupancy_next(double *counts, size_t states)
{
    size_t giver = states - 1;

    do {
        if (giver-- == 0)
            return false;
    } while (counts[giver] == 0);
    double rest = counts[states - 1];
    counts[states - 1] = 0;
    counts[giver]--;
    counts[giver + 1] = rest + 1;
    return true;
}

size_t occupancy_number(const double *counts, size_t states)
{
    double later = 0, number = 0;

    for (size_t j = states - 1; j > 0; j--) {
        later += counts[j];
        number += later > 0 ? occupancy_count(later - 1, states - j + 1) : 0;
    }
    return (size_t)number;
}

static struct factor *find_factor(struct product *product, const struct part *part, size_t n_loads)
{
    for (size_t i = 0; i < product->n_factors; i++) {
        if (part_alike(product->factors[i].part, part))
            return &product->factors[i];
    }
    product->factors =
        xreallocarray(product->factors, product->n_factors + 1, sizeof *product->factors);
    struct factor *factor = &product->factors[product->n_factors++];
    *factor = (struct factor){
        .part = part, .load_counts = xcalloc(n_loads, sizeof(double)), .offset = product->width};
    product->width += part->states;
    return factor;
}

struct product product_of(const struct queue_problem *problem)
{
    struct product product = {.states = 1};

    for (size_t load = 0; load < problem->n_loads; load++) {
        const struct source *source = problem->loads[load].source;
        for (size_t i = 0; i < source->n_parts; i++) {
            struct factor *factor = find_factor(&product, &source->parts[i], problem->n_loads);
            double copies = (double)problem->loads[load].count * source->parts[i].count;
            factor->count += copies;
            factor->load_counts[load] += copies;
        }
    }
    for (size_t i = 0; i < product.n_factors; i++) {
        struct factor *factor = &product.factors[i];
        factor->states = occupancy_count(factor->count, factor->part->states);
        product.states *= factor->states;
        product.mean += factor->count * part_mean(factor->part);
        product.top += factor->count * part_top_rate(factor->part);
    }
    return product;
}

/* ln P(these counts) = ln N! + Σ (nᵢ ln πᵢ − ln nᵢ!). */
static double log_multinomial(const struct factor *factor, const double *counts)
{
    const struct part *part = factor->part;
    int sign;

    if (part->states == 1)
        return 0;
    double sum = lgamma_r(factor->count + 1, &sign);
    for (size_t i = 0; i < part->states; i++) {
        if (counts[i] > 0)
            sum += counts[i] * log(part->stationary[i]) - lgamma_r(counts[i] + 1, &sign);
    }
    return sum;
}

static void restart(const struct factor *factor, double *row)
{
    memset(row + factor->offset, 0, factor->part->states * sizeof *row);
    row[factor->offset] = factor->count;
}

/* Steps a row of `occupancy` to the next state, as an odometer does. */
static void advance(const struct product *product, double *row)
{
    for (size_t i = product->n_factors; i-- > 0;) {
        const struct factor *factor = &product->factors[i];
        if (occupancy_next(row + factor->offset, factor->part->states))
            return;
        restart(factor, row);
    }
}

void product_enumerate(struct product *product)
{
    size_t n = (size_t)product->states, width = product->width;

    product->n = n;
    product->occupancy = xcalloc(n * width, sizeof(double));
    product->rates = xcalloc(n, sizeof(double));
    product->stationary = xcalloc(n, sizeof(double));
    product->log_stationary = xcalloc(n, sizeof(double));
    for (size_t i = 0; i < product->n_factors; i++)
        restart(&product->factors[i], product->occupancy);
    for (size_t state = 0; state < n; state++) {
        double *row = product->occupancy + state * width;
        if (state > 0) {
            memcpy(row, row - width, width * sizeof *row);
            advance(product, row);
        }
        for (size_t i = 0; i < product->n_factors; i++) {
            const struct factor *factor = &product->factors[i];
            product->rates[state] += product_factor_rate(product, state, i);
            product->log_stationary[state] += log_multinomial(factor, row + factor->offset);
        }
        product->stationary[state] = exp(product->log_stationary[state]);
    }
}

void product_clear(struct product *product)
{
    for (size_t i = 0; i < product->n_factors; i++)
        free(product->factors[i].load_counts);
    free(product->factors);
    free(product->occupancy);
    free(product->rates);
    free(product->stationary);
    free(product->log_stationary);
    *product = (struct product){0};
}

double product_factor_rate(const struct product *product, size_t state, size_t factor)
{
    const struct part *part = product->factors[factor].part;
    const double *counts =
        product->occupancy + state * product->width + product->factors[factor].offset;
    double rate = 0;

    for (size_t i = 0; i < part->states; i++)
        rate += counts[i] * part->rates[i];
    return rate;
}

double product_load_rate(const struct product *product, size_t state, size_t load)
{
    double rate = 0;

    for (size_t i = 0; i < product->n_factors; i++) {
        const struct factor *factor = &product->factors[i];
        rate += product_factor_rate(product, state, i) * factor->load_counts[load] / factor->count;
    }
    return rate;
}

/*
 * An occupancy's number is the sum over j ≥ 1 of occupancy_count(sⱼ − 1, states − j + 1), where sⱼ
 * is the copies in states j and up. places[j] is what the number gains if a copy goes from state 0
 * to j, and places[states + j] what it loses if one comes back.
 */
static void find_places(const double *counts, size_t states, double count, double *places)
{
    double later = count;

    places[0] = places[states] = 0;
    for (size_t j = 1; j < states; j++) {
        later -= counts[j - 1];
        double gain = later > 0 ? occupancy_count(later, states - j) : 1;
        places[j] = places[j - 1] + gain;
        places[states + j] =
            places[states + j - 1] +
            (later > 0 ? round(gain * later / (later + (double)(states - j - 1))) : 0);
    }
}

static void visit_factor(const struct product *product, const struct factor *factor, double stride,
                         move_visitor *visit, void *context)
{
    const struct part *part = factor->part;
    size_t k = part->states;
    double *places = xcalloc(2 * k, sizeof *places);
    double pace = part_transition_scale(part);

    for (size_t state = 0; state < product->n; state++) {
        const double *counts = product->occupancy + state * product->width + factor->offset;
        find_places(counts, k, factor->count, places);
        for (size_t i = 0; i < k; i++) {
            for (size_t j = 0; j < k && counts[i] > 0; j++) {
                double rate = counts[i] * part->transitions[i * k + j] * pace;
                double shift = j > i ? places[j] - places[i] : places[k + j] - places[k + i];
                if (rate > 0)
                    visit(context, state, (size_t)((double)state + shift * stride), rate);
            }
        }
    }
    free(places);
}

void product_visit_moves(const struct product *product, move_visitor *visit, void *context)
{
    double stride = 1;

    for (size_t i = product->n_factors; i-- > 0;) {
        visit_factor(product, &product->factors[i], stride, visit, context);
        stride *= product->factors[i].states;
    }
}

struct generator {
    size_t n;
    double *entries;
};

static void enter_move(void *context, size_t from, size_t to, double rate)
{
    struct generator *generator = context;

    generator->entries[from * generator->n + to] += rate;
    generator->entries[from * generator->n + from] -= rate;
}

double *product_generator(const struct product *product)
{
    struct generator generator = {product->n, xcalloc(product->n * product->n, sizeof(double))};

    product_visit_moves(product, enter_move, &generator);
    return generator.entries;
}
