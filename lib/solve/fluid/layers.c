#include "lib/solve/fluid/layers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/solve/common/rates.h"

/* Entries in the product's table of states, which bounds the time and memory to list them. */
#define MAX_OCCUPANCY 4e6
/* A chain of so few states is quick anyway, so it keeps even its rarest. */
#define SMALL_CHAIN 200
/* For band_new(). A layer takes its lift as constant, so a finer start would gain nothing. */
#define LAYER_FINENESS 0.5
/* The same above the layers. The trapezoidal rule errs by a twelfth of its square, about 1e-7. */
#define BUFFER_FINENESS 0x1p-10
/* A matrix exponential is summed directly up to this norm, and squared beyond it. */
#define TAYLOR_REACH 0x1p-4
/* At that norm, the next term is below the rounding error. */
#define TAYLOR_TERMS 9
/* Squarings. 2¹⁰⁰ steps are past any buffer. */
#define MAX_POWERS 100

struct builder {
    const struct layers_plan *plan;
    struct layers *layers;
    size_t *places; /* of each of the product's states, or n if it is left out */
    double *lifts;  /* n for each layer */
    double *input;  /* to a band: the flux in each moving state, and then 1 for the sources */
};

static bool is_kept(const struct product *product, size_t state)
{
    return product->n <= SMALL_CHAIN || product->stationary[state] >= LAYERS_RARE;
}

double layers_size(struct product *product)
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
    const struct layers_plan *plan = builder->plan;
    struct layers *layers = builder->layers;

    for (size_t state = 0; state < plan->product->n; state++) {
        double drift = plan->product->rates[state] - plan->capacity;
        if (is_kept(plan->product, state) &&
            drift_direction(plan->product->rates[state], plan->capacity) == direction) {
            layers->speeds[layers->n] = fabs(drift);
            layers->states[layers->n++] = state;
        }
    }
    return layers->n;
}

/* A move to a state that is left out is a leak. */
static void enter_move(void *context, size_t from, size_t to, double rate)
{
    struct builder *builder = context;
    size_t n = builder->layers->n;

    rate /= 1 + builder->plan->slowing;
    if (builder->places[from] < n)
        builder->layers->flow.rates[builder->places[from] * (n + 1) + builder->places[to]] += rate;
}

static void lay_out(struct builder *builder)
{
    const struct layers_plan *plan = builder->plan;
    const struct product *product = plan->product;
    struct layers *layers = builder->layers;
    struct flow *flow = &layers->flow;

    layers->states = xcalloc(product->n, sizeof *layers->states);
    flow->speeds = layers->speeds = xcalloc(product->n, sizeof(double));
    flow->up = place_states(builder, 1);
    flow->moving = place_states(builder, -1);
    size_t n = flow->n = place_states(builder, 0);

    builder->places = xcalloc(product->n, sizeof *builder->places);
    for (size_t state = 0; state < product->n; state++)
        builder->places[state] = n;
    for (size_t i = 0; i < n; i++)
        builder->places[layers->states[i]] = i;
    flow->rates = xcalloc((n + 1) * (n + 1), sizeof(double));
    product_visit_moves(product, enter_move, builder);

    /* The queue is never empty while it fills. */
    builder->input = xcalloc(n + 1, sizeof(double));
    for (size_t i = 0; i < flow->up; i++)
        builder->input[i] = product->stationary[layers->states[i]] * layers->speeds[i];
    builder->input[flow->moving] = 1;

    layers->n_layers = plan->n_layers;
    layers->edges = xcalloc(plan->n_layers + 1, sizeof(double));
    builder->lifts = xcalloc(plan->n_layers * n + 1, sizeof(double));
    for (size_t layer = 0; layer < plan->n_layers; layer++) {
        double middle = (plan->edges[layer] + plan->edges[layer + 1]) / 2;
        layers->edges[layer + 1] = plan->edges[layer + 1];
        for (size_t i = 0; i < n; i++)
            builder->lifts[layer * n + i] = plan->lift(plan->context, layers->states[i], middle);
    }
}

/*
 * The equation within one layer. At a change of state, with the probability `lift`, packets hold
 * the backlog above the level whatever it was before. So that part of each move becomes a leak, and
 * a source of π × lift × the move's rate takes its place.
 */
static struct flow layer_flow(const struct builder *builder, size_t layer)
{
    const struct layers *layers = builder->layers;
    size_t n = layers->n;
    struct flow flow = layers->flow;

    flow.rates = xmemdup(flow.rates, (n + 1) * (n + 1) * sizeof(double));
    for (size_t i = 0; i < n && layer < layers->n_layers; i++) {
        double lift = builder->lifts[layer * n + i], *row = flow.rates + i * (n + 1);
        double stationary = builder->plan->product->stationary[layers->states[i]];
        for (size_t j = 0; j < n; j++) {
            flow.rates[n * (n + 1) + j] += stationary * lift * row[j];
            row[n] += lift * row[j];
            row[j] *= 1 - lift;
        }
    }
    flow_censor(&flow);
    return flow;
}

static void apply(const double *vector, size_t rows, size_t columns, struct block_view matrix,
                  double *result)
{
    add_product(1, rows, columns, (struct block_view){(double *)vector, rows}, matrix,
                (struct block_view){result, columns});
}

/* No flux comes down from a full buffer, and what reaches it is lost: Akar (3.23). */
static void find_loss(struct builder *builder, const struct band *below, const struct flow *flow,
                      double bits, double fineness)
{
    struct band rest = band_new(flow, bits, fineness), all = band_stack(below, &rest, NULL);

    apply(builder->input, all.n + 1, all.up, (struct block_view){all.exits, all.n + 1},
          builder->layers->lost);
    free(rest.exits);
    free(all.exits);
}

/* Stacks the layers, and the infinite band on top. betweens[i] is for edge i. */
static void stack_upwards(struct builder *builder, double **betweens)
{
    const struct layers_plan *plan = builder->plan;
    struct layers *layers = builder->layers;
    struct flow bare = layer_flow(builder, layers->n_layers);
    struct band below = band_new(&bare, 0, 1);
    const double *edge = layers->edges;

    for (size_t layer = 0; layer < layers->n_layers; layer++, edge++) {
        struct flow flow = layer_flow(builder, layer);
        struct band band = band_new(&flow, edge[1] - edge[0], LAYER_FINENESS);
        struct band both = band_stack(&below, &band, betweens[layer]);
        if (edge[0] <= plan->buffer && plan->buffer < edge[1])
            find_loss(builder, &below, &flow, plan->buffer - edge[0], LAYER_FINENESS);
        free(flow.rates);
        free(band.exits);
        free(below.exits);
        below = both;
    }
    if (plan->buffer >= *edge)
        find_loss(builder, &below, &bare, plan->buffer - *edge, BUFFER_FINENESS);
    if (plan->stable) {
        layers->infinite = band_infinite(&bare);
        free(band_stack(&below, &layers->infinite, betweens[layers->n_layers]).exits);
    }
    free(below.exits);
    free(bare.rates);
}

/*
 * Finds G at each edge, from the top down: the flux that comes down there enters the bands below.
 */
static void substitute_downwards(struct builder *builder, double *const *betweens)
{
    struct layers *layers = builder->layers;
    size_t n = layers->n, up = layers->flow.up, moving = layers->flow.moving;

    layers->at_edges = xcalloc((layers->n_layers + 1) * n, sizeof(double));
    for (size_t edge = layers->n_layers + 1; edge-- > 0;) {
        double *flux = layers->at_edges + edge * n;
        struct flow flow = layer_flow(builder, edge);
        apply(builder->input, moving + 1, moving, (struct block_view){betweens[edge], moving},
              flux);
        memcpy(builder->input + up, flux + up, (moving - up) * sizeof *flux);
        if (edge == layers->n_layers)
            layers->rising = xmemdup(flux, n * sizeof *flux);
        flow_expand(&flow, flux);
        free(flow.rates);
    }
}

/* Replaces `rows` rows with their product by e^(growth × bits), for bits up to one step. */
static void taylor(const struct layers *layers, double bits, size_t rows, double *values)
{
    size_t up = layers->flow.up, size = rows * up;
    double *term = xcalloc(size + 1, sizeof *term), *next = xcalloc(size + 1, sizeof *next);

    memcpy(term, values, size * sizeof *term);
    for (int k = 1; k <= TAYLOR_TERMS; k++) {
        add_product(rows, up, up, (struct block_view){term, up},
                    (struct block_view){layers->growth, up}, (struct block_view){next, up});
        for (size_t i = 0; i < size; i++) {
            values[i] += term[i] = next[i] * bits / k;
            next[i] = 0;
        }
    }
    free(term);
    free(next);
}

/* growth = A₊₊ + ΨA₋₊, where A = W/|d| and Ψ is the infinite band's reflection. */
static void find_growth(struct layers *layers)
{
    const struct flow *flow = &layers->flow;
    size_t up = flow->up, moving = flow->moving;
    double *turns = xcalloc(moving * up + 1, sizeof *turns), norm = 0;

    for (size_t i = 0; i < moving; i++) {
        for (size_t j = 0; j < up; j++) {
            double rate = i == j ? -flow_outflow(flow, i) : flow->rates[i * (flow->n + 1) + j];
            turns[i * up + j] = rate / flow->speeds[i];
        }
    }
    add_product(up, moving - up, up, (struct block_view){layers->infinite.exits + up, moving + 1},
                (struct block_view){turns + up * up, up}, (struct block_view){turns, up});
    for (size_t i = 0; i < up; i++) {
        double sum = 0;
        for (size_t j = 0; j < up; j++)
            sum += fabs(turns[i * up + j]);
        norm = fmax(norm, sum);
    }
    layers->growth = turns;
    layers->step = norm > 0 ? TAYLOR_REACH / norm : 1;
}

static bool all_zero(const double *values, size_t n)
{
    while (n > 0 && values[n - 1] == 0)
        n--;
    return n == 0;
}

/* e^(growth × step × 2ⁱ) by squaring, until it vanishes. */
static void find_powers(struct layers *layers)
{
    size_t up = layers->flow.up;
    double *power = xcalloc(up * up + 1, sizeof *power);

    for (size_t i = 0; i < up; i++)
        power[i * up + i] = 1;
    taylor(layers, layers->step, up, power);
    layers->powers = xcalloc(MAX_POWERS, sizeof *layers->powers);
    while (layers->n_powers < MAX_POWERS && !all_zero(power, up * up)) {
        struct block_view last = {power, up};
        layers->powers[layers->n_powers++] = power;
        power = xcalloc(up * up + 1, sizeof *power);
        add_product(up, up, up, last, last, (struct block_view){power, up});
        flush_tiny(power, up * up);
    }
    free(power);
}

/* From the upward flux, above the last edge, to G. The rest of `flux` must be 0. */
static void complete(const struct layers *layers, double *flux)
{
    size_t up = layers->flow.up, moving = layers->flow.moving;

    apply(flux, up, moving - up, (struct block_view){layers->infinite.exits + up, moving + 1},
          flux + up);
    flow_expand(&layers->flow, flux);
}

/*
 * ∫G: −rising × growth⁻¹ above the last edge, and Simpson's rule on an exponential in each layer.
 */
static void find_area(struct layers *layers)
{
    size_t n = layers->n, up = layers->flow.up;
    double *growth = xmemdup(layers->growth, (up * up + 1) * sizeof *growth);

    for (size_t i = 0; i < up; i++)
        layers->area[i] = -layers->rising[i];
    divide_right(1, up, growth, (struct block_view){layers->area, up});
    free(growth);
    complete(layers, layers->area);
    for (size_t layer = 0; layer < layers->n_layers; layer++) {
        const double *below = layers->at_edges + layer * n, *above = below + n;
        double width = layers->edges[layer + 1] - layers->edges[layer];
        for (size_t i = 0; i < n; i++)
            layers->area[i] += width * (below[i] + 4 * sqrt(below[i] * above[i]) + above[i]) / 6;
    }
}

struct layers *layers_new(const struct layers_plan *plan)
{
    struct layers *layers = xcalloc(1, sizeof *layers);
    struct builder builder = {.plan = plan, .layers = layers};
    double **betweens = xcalloc(plan->n_layers + 1, sizeof *betweens), check = 0;

    lay_out(&builder);
    layers->lost = xcalloc(layers->n, sizeof(double));
    layers->area = xcalloc(layers->n, sizeof(double));
    for (size_t i = 0; i <= plan->n_layers && plan->stable; i++)
        betweens[i] = xcalloc((layers->n + 1) * layers->n, sizeof(double));
    stack_upwards(&builder, betweens);
    if (plan->stable) {
        substitute_downwards(&builder, betweens);
        flow_censor(&layers->flow);
        find_growth(layers);
        find_powers(layers);
        find_area(layers);
    }
    for (size_t i = 0; i <= plan->n_layers; i++)
        free(betweens[i]);
    free(betweens);
    free(builder.places);
    free(builder.lifts);
    free(builder.input);
    for (size_t i = 0; i < layers->n; i++)
        check += layers->lost[i] + layers->area[i];
    if (isfinite(check) && check >= 0)
        return layers;
    layers_free(layers);
    return NULL;
}

void layers_free(struct layers *layers)
{
    if (!layers)
        return;
    for (size_t i = 0; i < layers->n_powers; i++)
        free(layers->powers[i]);
    free(layers->powers);
    free(layers->states);
    free(layers->lost);
    free(layers->area);
    free(layers->edges);
    free(layers->at_edges);
    free(layers->speeds);
    free(layers->flow.rates);
    free(layers->infinite.exits);
    free(layers->rising);
    free(layers->growth);
    free(layers);
}

static void interpolate(const struct layers *layers, double bits, double *above)
{
    size_t layer = 0, n = layers->n;

    while (bits >= layers->edges[layer + 1])
        layer++;
    const double *edge = layers->edges + layer, *known = layers->at_edges + layer * n;
    double part = (bits - edge[0]) / (edge[1] - edge[0]);
    for (size_t i = 0; i < n; i++)
        above[i] = pow(fmax(known[i], 0), 1 - part) * pow(fmax(known[n + i], 0), part);
}

double *layers_above(const struct layers *layers, double bits)
{
    size_t up = layers->flow.up;
    double height = bits - layers->edges[layers->n_layers], steps = floor(height / layers->step);
    double *above = xcalloc(layers->n, sizeof *above);

    if (height < 0)
        interpolate(layers, bits, above);
    if (height < 0 || steps >= ldexp(1, (int)layers->n_powers))
        return above;
    double *next = xcalloc(layers->n, sizeof *next);
    memcpy(above, layers->rising, up * sizeof *above);
    taylor(layers, fmin(fmax(height - steps * layers->step, 0), layers->step), 1, above);
    for (size_t i = 0; i < layers->n_powers; i++) {
        if (fmod(floor(ldexp(steps, -(int)i)), 2) == 0)
            continue;
        apply(above, up, up, (struct block_view){layers->powers[i], up}, next);
        memcpy(above, next, up * sizeof *above);
        memset(next, 0, up * sizeof *next);
    }
    free(next);
    complete(layers, above);
    return above;
}
