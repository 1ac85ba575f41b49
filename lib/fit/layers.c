#include "lib/fit/layers.h"

#include <math.h>

#include "lib/model/link.h"
#include "lib/model/two_state.h"

#define NEGLIGIBLE 1e-9 /* of the mean rate */

struct states {
    double high, low; /* their shares of the time */
    double jump;      /* between their rates */
};

static struct states states_of(const struct layer *layer)
{
    double root = hypot(2, layer->skewness);
    double rare = 2 / (root * (root + fabs(layer->skewness)));
    bool bursts = layer->skewness >= 0;

    return (struct states){bursts ? rare : 1 - rare, bursts ? 1 - rare : rare,
                           sqrt(layer->variance) * root};
}

bool layers_from_source(struct layers *layers, const struct source *source)
{
    *layers = (struct layers){.mean = source_mean(source)};
    for (size_t i = 0; i < source->n_parts; i++) {
        const struct part *part = &source->parts[i];
        if (part->states > 2 || layers->n == LAYERS_MAX)
            return false;
        if (part->arrivals.kind != ARRIVALS_FLUID)
            layers->arrivals = part->arrivals;
        if (part->states == 1)
            continue;
        double jump = part->rates[1] - part->rates[0];
        double mixing = sqrt(part->stationary[0] * part->stationary[1]);
        layers->at[layers->n++] = (struct layer){
            .decay = part->transitions[1] + part->transitions[2],
            .variance = pow(jump * mixing, 2),
            .skewness = copysign(1, jump) * (part->stationary[0] - part->stationary[1]) / mixing,
            .copies = part->count,
        };
    }
    return true;
}

double layers_base(const struct layers *layers)
{
    double base = layers->mean;

    for (size_t i = 0; i < layers->n; i++) {
        struct states states = states_of(&layers->at[i]);
        base -= layers->at[i].copies * states.high * states.jump;
    }
    return base;
}

void layers_make_room(struct layers *layers)
{
    for (int step = 0; step < 2000 && layers_base(layers) < 0; step++) {
        for (size_t i = 0; i < layers->n; i++)
            layers->at[i].skewness += 0.02 * (1 + fabs(layers->at[i].skewness));
    }
}

static bool add_layer(const struct layers *layers, const struct layer *layer, double base,
                      struct source *source, struct error *error)
{
    struct states states = states_of(layer);
    double rates[] = {base / layer->copies, base / layer->copies + states.jump};
    double transitions[] = {0, states.high * layer->decay, states.low * layer->decay, 0};

    return source_add_chain(source, &layers->arrivals, (uint32_t)layer->copies, 2, rates,
                            transitions, error);
}

/* The first layer carries the base rate, which as a part of its own would be one more stream. */
bool layers_to_source(const struct layers *layers, struct source *source, struct error *error)
{
    double base = fmax(layers_base(layers), 0);
    bool built = true;

    *source = (struct source){0};
    for (size_t i = 0; built && i < layers->n; i++) {
        if (states_of(&layers->at[i]).jump <= NEGLIGIBLE * layers->mean)
            continue;
        built = add_layer(layers, &layers->at[i], source->n_parts ? 0 : base, source, error);
    }
    if (built && source->n_parts == 0)
        built =
            source_add_chain(source, &layers->arrivals, 1, 1, &layers->mean, &(double){0}, error);
    if (built && !(source_mean(source) >= RATE_MIN && source_top_rate(source) <= RATE_MAX))
        built = fail(error, "the model's rates would be beyond those of any link");
    if (!built)
        source_clear(source);
    return built;
}

double layer_cumulant(const struct layer *layer, double s, double t)
{
    struct states states = states_of(layer);
    double tilt = s * states.jump;

    if (tilt == 0)
        return 0;
    return layer->copies *
           (onoff_tilted(states.high * layer->decay, states.low * layer->decay, tilt, t).cumulant -
            tilt * states.high * t);
}
