#include "lib/fit/cumulant.h"

#include <math.h>

#include "lib/fit/nnls.h"

#define RUNG_STEP 3.0
#define EQUATIONS_MAX (SCALES_MAX + LAYERS_MAX)

/* Cumulants 2 and 3 of a layer's bits in x time constants, over those of its rate × t. */
static double variance_left(double x)
{
    return x < 1e-3 ? 1 - x / 3 : 2 * (x + expm1(-x)) / (x * x);
}

static double third_left(double x)
{
    return x < 1e-2 ? 1 - x / 2 : 6 * (2 * x + (x + 2) * expm1(-x)) / (x * x * x);
}

struct matching {
    const struct scales *scales;
    double connections;
    double margin;
    double poisson; /* the size of Poisson packets, whose noise the layers need not make; or 0 */
    struct layers *layers;
};

static double seconds_of(const struct matching *matching, size_t k)
{
    return (double)matching->scales->at[k].frames * matching->scales->frame;
}

/* A long window has few samples, and is trusted the less, even if those happen to agree. */
static double weight_of(const struct scales *scales, const struct scale *scale)
{
    double samples = (double)scales->known / (double)scale->frames;

    return 1 / hypot(hypot(0.1, 2 / sqrt(samples)) * scale->variance, scale->variance_error / 2);
}

static void match_variances(const struct matching *matching)
{
    const struct scales *scales = matching->scales;
    struct layers *layers = matching->layers;
    double a[SCALES_MAX * LAYERS_MAX] = {0}, b[SCALES_MAX] = {0}, x[LAYERS_MAX];

    for (size_t k = 0; k < scales->n; k++) {
        const struct scale *scale = &scales->at[k];
        double t = seconds_of(matching, k);
        if (!(scale->variance > 1e-18 * pow(scales->mean * (double)scale->frames, 2)))
            continue;
        double weight = weight_of(scales, scale);
        b[k] = weight * (scale->variance + matching->margin * scale->variance_error -
                         matching->poisson * scales->mean * (double)scale->frames);
        for (size_t j = 0; j < layers->n; j++)
            a[k * layers->n + j] = weight * t * t * variance_left(layers->at[j].decay * t);
    }
    nnls(scales->n, layers->n, a, b, x);
    for (size_t j = 0; j < layers->n; j++)
        layers->at[j].variance = x[j] / matching->connections;
}

/* A burst of the layer's length cannot be much larger than any that was seen. */
static double most_skewness(const struct matching *matching, const struct layer *layer)
{
    size_t k = 0;

    while (k + 1 < matching->scales->n && seconds_of(matching, k + 1) * layer->decay <= 1)
        k++;
    double jump = matching->scales->at[k].most / fmin(seconds_of(matching, k), 1 / layer->decay);
    return jump / sqrt(layer->variance);
}

/*
 * Third moments are noisy, and least squares would pin the noise on some faint layer, as rare and
 * huge bursts that cost their peak. So each layer gets an equation that draws its skewness to 0,
 * give or take that of one connection's frame. What the data shows clearly outweighs it.
 */
static void doubt_skewness(const struct matching *matching, double *rows)
{
    const struct scale *frame = &matching->scales->at[0];
    const struct layers *layers = matching->layers;
    double usual = fmax(frame->third / pow(frame->variance, 1.5) * sqrt(matching->connections), 1);

    for (size_t j = 0; j < layers->n; j++) {
        double third = matching->connections * usual * pow(layers->at[j].variance, 1.5);
        rows[j * layers->n + j] = third > 0 ? 1 / third : 0;
    }
}

static void match_thirds(const struct matching *matching)
{
    const struct scales *scales = matching->scales;
    struct layers *layers = matching->layers;
    double a[EQUATIONS_MAX * LAYERS_MAX] = {0}, b[EQUATIONS_MAX] = {0}, x[LAYERS_MAX];

    for (size_t k = 0; k < scales->n; k++) {
        const struct scale *scale = &scales->at[k];
        double t = seconds_of(matching, k);
        double doubt =
            hypot(0.1 * fmax(pow(scale->variance, 1.5), scale->third), scale->third_error);
        if (!(doubt > 0))
            continue;
        double packets =
            matching->poisson *
            (3 * scale->variance - 2 * matching->poisson * scales->mean * (double)scale->frames);
        b[k] = (scale->third - fmax(packets, 0)) / doubt;
        for (size_t j = 0; j < layers->n; j++)
            a[k * layers->n + j] = layers->at[j].variance > 0
                                       ? t * t * t * third_left(layers->at[j].decay * t) / doubt
                                       : 0;
    }
    doubt_skewness(matching, &a[scales->n * layers->n]);
    nnls(scales->n + layers->n, layers->n, a, b, x);
    for (size_t j = 0; j < layers->n; j++) {
        struct layer *layer = &layers->at[j];
        if (layer->variance > 0)
            layer->skewness = fmin(x[j] / matching->connections / pow(layer->variance, 1.5),
                                   most_skewness(matching, layer));
    }
}

void match_cumulants(const struct scales *scales, double connections, double margin,
                     const struct arrivals *arrivals, struct layers *layers)
{
    struct matching matching = {scales, connections, margin,
                                arrivals->kind == ARRIVALS_POISSON ? arrivals->packet : 0, layers};
    double longest = (double)scales->at[scales->n - 1].frames;

    *layers = (struct layers){
        .mean = scales->mean / scales->frame / connections,
        .arrivals = *arrivals,
    };
    for (; layers->n < LAYERS_MAX; layers->n++) {
        double frames = LAYER_FASTEST * pow(RUNG_STEP, (double)layers->n);
        if (frames > RUNG_STEP * longest)
            break;
        layers->at[layers->n] = (struct layer){.decay = 1 / (frames * scales->frame), .copies = 1};
    }
    match_variances(&matching);
    match_thirds(&matching);
    layers_make_room(layers);
}
