#include "lib/solve/fluid_strata.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/solve/rates.h"

#define MAX_OCCUPANCY 4e6 /* entries, which bounds the time to enumerate */
#define SMALL_CHAIN 200
#define LAYER_FINENESS 0.5
#define BUFFER_FINENESS 0x1p-10 /* the trapezoidal rule errs by a twelfth of its square */
#define TAYLOR_REACH 0x1p-4
#define TAYLOR_TERMS 9
#define MAX_RUNGS 100

struct builder {
    const struct strata_plan *plan;
    struct strata *strata;
    size_t *places; /* of each of the product's states, or n if it is left out */
    double *lifts;  /* n for each layer */
    double *input;  /* to a slab: the flux in each moving state, and then 1 for the sources */
};

static bool is_kept(const struct product *product, size_t state)
{
    return product->n <= SMALL_CHAIN || product->stationary[state] >= STRATA_RARE;
}

double strata_size(struct product *product)
{
    double kept = 0;

    if (product->states * (double)product->width > MAX_OCCUPANCY)
        return product->states;
    if (product->n == 0)
        product_enumerate(product);
    for (size_t state = 0; state < product->n; state++)
        kept += is_kept(product, state);
    return kept;
}

static size_t place_states(struct builder *builder, int direction)
{
    const struct strata_plan *plan = builder->plan;
    struct strata *strata = builder->strata;

    for (size_t state = 0; state < plan->product->n; state++) {
        double drift = plan->product->rates[state] - plan->capacity;
        if (is_kept(plan->product, state) &&
            drift_direction(plan->product->rates[state], plan->capacity) == direction) {
            strata->speeds[strata->n] = fabs(drift);
            strata->states[strata->n++] = state;
        }
    }
    return strata->n;
}

/* A move to a state that is left out is a leak. */
static void enter_move(void *context, size_t from, size_t to, double rate)
{
    struct builder *builder = context;
    size_t n = builder->strata->n;

    rate /= 1 + builder->plan->slowing;
    if (builder->places[from] < n)
        builder->strata->medium.rates[builder->places[from] * (n + 1) + builder->places[to]] +=
            rate;
}

static void lay_out(struct builder *builder)
{
    const struct strata_plan *plan = builder->plan;
    const struct product *product = plan->product;
    struct strata *strata = builder->strata;
    struct medium *medium = &strata->medium;

    strata->states = xcalloc(product->n, sizeof *strata->states);
    medium->speeds = strata->speeds = xcalloc(product->n, sizeof(double));
    medium->up = place_states(builder, 1);
    medium->moving = place_states(builder, -1);
    size_t n = medium->n = place_states(builder, 0);

    builder->places = xcalloc(product->n, sizeof *builder->places);
    for (size_t state = 0; state < product->n; state++)
        builder->places[state] = n;
    for (size_t i = 0; i < n; i++)
        builder->places[strata->states[i]] = i;
    medium->rates = xcalloc((n + 1) * (n + 1), sizeof(double));
    product_visit_moves(product, enter_move, builder);

    /* The queue is never empty while it fills. */
    builder->input = xcalloc(n + 1, sizeof(double));
    for (size_t i = 0; i < medium->up; i++)
        builder->input[i] = product->stationary[strata->states[i]] * strata->speeds[i];
    builder->input[medium->moving] = 1;

    strata->n_layers = plan->n_layers;
    strata->edges = xcalloc(plan->n_layers + 1, sizeof(double));
    builder->lifts = xcalloc(plan->n_layers * n + 1, sizeof(double));
    for (size_t layer = 0; layer < plan->n_layers; layer++) {
        double middle = (plan->edges[layer] + plan->edges[layer + 1]) / 2;
        strata->edges[layer + 1] = plan->edges[layer + 1];
        for (size_t i = 0; i < n; i++)
            builder->lifts[layer * n + i] = plan->lift(plan->context, strata->states[i], middle);
    }
}

/* Where packets hold the backlog above the level, its past leaks away and a source replaces it. */
static struct medium layer_medium(const struct builder *builder, size_t layer)
{
    const struct strata *strata = builder->strata;
    size_t n = strata->n;
    struct medium medium = strata->medium;

    medium.rates = xmemdup(medium.rates, (n + 1) * (n + 1) * sizeof(double));
    for (size_t i = 0; i < n && layer < strata->n_layers; i++) {
        double lift = builder->lifts[layer * n + i], *row = medium.rates + i * (n + 1);
        double share = builder->plan->product->stationary[strata->states[i]];
        for (size_t j = 0; j < n; j++) {
            medium.rates[n * (n + 1) + j] += share * lift * row[j];
            row[n] += lift * row[j];
            row[j] *= 1 - lift;
        }
    }
    medium_censor(&medium);
    return medium;
}

static void apply(const double *vector, size_t rows, size_t columns, struct block_view matrix,
                  double *result)
{
    add_product(1, rows, columns, (struct block_view){(double *)vector, rows}, matrix,
                (struct block_view){result, columns});
}

/* No flux comes down from a full buffer, and what reaches it is lost: Akar (3.23). */
static void find_loss(struct builder *builder, const struct slab *below,
                      const struct medium *medium, double bits, double fineness)
{
    struct slab rest = slab_new(medium, bits, fineness), all = slab_stack(below, &rest, NULL);

    apply(builder->input, all.n + 1, all.up, (struct block_view){all.fates, all.n + 1},
          builder->strata->lost);
    free(rest.fates);
    free(all.fates);
}

/* Stacks the layers, and the endless slab on top. betweens[i] is for edge i. */
static void climb(struct builder *builder, double **betweens)
{
    const struct strata_plan *plan = builder->plan;
    struct strata *strata = builder->strata;
    struct medium bare = layer_medium(builder, strata->n_layers);
    struct slab below = slab_new(&bare, 0, 1);
    const double *edge = strata->edges;

    for (size_t layer = 0; layer < strata->n_layers; layer++, edge++) {
        struct medium medium = layer_medium(builder, layer);
        struct slab slab = slab_new(&medium, edge[1] - edge[0], LAYER_FINENESS);
        struct slab both = slab_stack(&below, &slab, betweens[layer]);
        if (edge[0] <= plan->buffer && plan->buffer < edge[1])
            find_loss(builder, &below, &medium, plan->buffer - edge[0], LAYER_FINENESS);
        free(medium.rates);
        free(slab.fates);
        free(below.fates);
        below = both;
    }
    if (plan->buffer >= *edge)
        find_loss(builder, &below, &bare, plan->buffer - *edge, BUFFER_FINENESS);
    if (plan->stable) {
        strata->endless = slab_endless(&bare);
        free(slab_stack(&below, &strata->endless, betweens[strata->n_layers]).fates);
    }
    free(below.fates);
    free(bare.rates);
}

static void descend(struct builder *builder, double *const *betweens)
{
    struct strata *strata = builder->strata;
    size_t n = strata->n, up = strata->medium.up, moving = strata->medium.moving;

    strata->at_edges = xcalloc((strata->n_layers + 1) * n, sizeof(double));
    for (size_t edge = strata->n_layers + 1; edge-- > 0;) {
        double *flux = strata->at_edges + edge * n;
        struct medium medium = layer_medium(builder, edge);
        apply(builder->input, moving + 1, moving, (struct block_view){betweens[edge], moving},
              flux);
        memcpy(builder->input + up, flux + up, (moving - up) * sizeof *flux);
        if (edge == strata->n_layers)
            strata->rising = xmemdup(flux, n * sizeof *flux);
        medium_expand(&medium, flux);
        free(medium.rates);
    }
}

/* Replaces `rows` rows with their product by e^(growth × bits), for bits up to one step. */
static void taylor(const struct strata *strata, double bits, size_t rows, double *values)
{
    size_t up = strata->medium.up, size = rows * up;
    double *term = xcalloc(size + 1, sizeof *term), *next = xcalloc(size + 1, sizeof *next);

    memcpy(term, values, size * sizeof *term);
    for (int k = 1; k <= TAYLOR_TERMS; k++) {
        add_product(rows, up, up, (struct block_view){term, up},
                    (struct block_view){strata->growth, up}, (struct block_view){next, up});
        for (size_t i = 0; i < size; i++) {
            values[i] += term[i] = next[i] * bits / k;
            next[i] = 0;
        }
    }
    free(term);
    free(next);
}

/* growth = A₊₊ + ΨA₋₊, where A = W/|d| and Ψ is the endless slab's reflection. */
static void find_growth(struct strata *strata)
{
    const struct medium *medium = &strata->medium;
    size_t up = medium->up, moving = medium->moving;
    double *turns = xcalloc(moving * up + 1, sizeof *turns), norm = 0;

    for (size_t i = 0; i < moving; i++) {
        for (size_t j = 0; j < up; j++) {
            double rate =
                i == j ? -medium_outflow(medium, i) : medium->rates[i * (medium->n + 1) + j];
            turns[i * up + j] = rate / medium->speeds[i];
        }
    }
    add_product(up, moving - up, up, (struct block_view){strata->endless.fates + up, moving + 1},
                (struct block_view){turns + up * up, up}, (struct block_view){turns, up});
    for (size_t i = 0; i < up; i++) {
        double sum = 0;
        for (size_t j = 0; j < up; j++)
            sum += fabs(turns[i * up + j]);
        norm = fmax(norm, sum);
    }
    strata->growth = turns;
    strata->step = norm > 0 ? TAYLOR_REACH / norm : 1;
}

static bool all_zero(const double *values, size_t n)
{
    while (n > 0 && values[n - 1] == 0)
        n--;
    return n == 0;
}

static void build_ladder(struct strata *strata)
{
    size_t up = strata->medium.up;
    double *rung = xcalloc(up * up + 1, sizeof *rung);

    for (size_t i = 0; i < up; i++)
        rung[i * up + i] = 1;
    taylor(strata, strata->step, up, rung);
    strata->rungs = xcalloc(MAX_RUNGS, sizeof *strata->rungs);
    while (strata->n_rungs < MAX_RUNGS && !all_zero(rung, up * up)) {
        struct block_view last = {rung, up};
        strata->rungs[strata->n_rungs++] = rung;
        rung = xcalloc(up * up + 1, sizeof *rung);
        add_product(up, up, up, last, last, (struct block_view){rung, up});
        flush_tiny(rung, up * up);
    }
    free(rung);
}

/* From the upward flux, above the last edge, to G. The rest of `flux` must be 0. */
static void complete(const struct strata *strata, double *flux)
{
    size_t up = strata->medium.up, moving = strata->medium.moving;

    apply(flux, up, moving - up, (struct block_view){strata->endless.fates + up, moving + 1},
          flux + up);
    medium_expand(&strata->medium, flux);
}

static void find_area(struct strata *strata)
{
    size_t n = strata->n, up = strata->medium.up;
    double *growth = xmemdup(strata->growth, (up * up + 1) * sizeof *growth);

    for (size_t i = 0; i < up; i++)
        strata->area[i] = -strata->rising[i];
    divide_right(1, up, growth, (struct block_view){strata->area, up});
    free(growth);
    complete(strata, strata->area);
    for (size_t layer = 0; layer < strata->n_layers; layer++) {
        const double *below = strata->at_edges + layer * n, *above = below + n;
        double width = strata->edges[layer + 1] - strata->edges[layer];
        for (size_t i = 0; i < n; i++)
            strata->area[i] += width * (below[i] + 4 * sqrt(below[i] * above[i]) + above[i]) / 6;
    }
}

struct strata *strata_new(const struct strata_plan *plan)
{
    struct strata *strata = xcalloc(1, sizeof *strata);
    struct builder builder = {.plan = plan, .strata = strata};
    double **betweens = xcalloc(plan->n_layers + 1, sizeof *betweens), check = 0;

    lay_out(&builder);
    strata->lost = xcalloc(strata->n, sizeof(double));
    strata->area = xcalloc(strata->n, sizeof(double));
    for (size_t i = 0; i <= plan->n_layers && plan->stable; i++)
        betweens[i] = xcalloc((strata->n + 1) * strata->n, sizeof(double));
    climb(&builder, betweens);
    if (plan->stable) {
        descend(&builder, betweens);
        medium_censor(&strata->medium);
        find_growth(strata);
        build_ladder(strata);
        find_area(strata);
    }
    for (size_t i = 0; i <= plan->n_layers; i++)
        free(betweens[i]);
    free(betweens);
    free(builder.places);
    free(builder.lifts);
    free(builder.input);
    for (size_t i = 0; i < strata->n; i++)
        check += strata->lost[i] + strata->area[i];
    if (isfinite(check) && check >= 0)
        return strata;
    strata_free(strata);
    return NULL;
}

void strata_free(struct strata *strata)
{
    if (!strata)
        return;
    for (size_t i = 0; i < strata->n_rungs; i++)
        free(strata->rungs[i]);
    free(strata->rungs);
    free(strata->states);
    free(strata->lost);
    free(strata->area);
    free(strata->edges);
    free(strata->at_edges);
    free(strata->speeds);
    free(strata->medium.rates);
    free(strata->endless.fates);
    free(strata->rising);
    free(strata->growth);
    free(strata);
}

static void interpolate(const struct strata *strata, double bits, double *above)
{
    size_t layer = 0, n = strata->n;

    while (bits >= strata->edges[layer + 1])
        layer++;
    const double *edge = strata->edges + layer, *known = strata->at_edges + layer * n;
    double part = (bits - edge[0]) / (edge[1] - edge[0]);
    for (size_t i = 0; i < n; i++)
        above[i] = pow(fmax(known[i], 0), 1 - part) * pow(fmax(known[n + i], 0), part);
}

double *strata_above(const struct strata *strata, double bits)
{
    size_t up = strata->medium.up;
    double height = bits - strata->edges[strata->n_layers], steps = floor(height / strata->step);
    double *above = xcalloc(strata->n, sizeof *above);

    if (height < 0)
        interpolate(strata, bits, above);
    if (height < 0 || steps >= ldexp(1, (int)strata->n_rungs))
        return above;
    double *next = xcalloc(strata->n, sizeof *next);
    memcpy(above, strata->rising, up * sizeof *above);
    taylor(strata, fmin(fmax(height - steps * strata->step, 0), strata->step), 1, above);
    for (size_t i = 0; i < strata->n_rungs; i++) {
        if (fmod(floor(ldexp(steps, -(int)i)), 2) == 0)
            continue;
        apply(above, up, up, (struct block_view){strata->rungs[i], up}, next);
        memcpy(above, next, up * sizeof *above);
        memset(next, 0, up * sizeof *next);
    }
    free(next);
    complete(strata, above);
    return above;
}
