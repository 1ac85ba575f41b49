#include "lib/fit/judge.h"

#include <math.h>

#define LEAST_TILT 0.02 /* s × the standard deviation of a window */
#define TILT_STEP 1.35
#define SHORTFALL_WEIGHT 8
#define TOLERANCE 1e-3 /* of a capacity */

/* −ln(overflow) for each copy of the data: at 1e-4, from 900 copies down to 4. */
static const double crowds[JUDGE_CROWDS] = {0.01, 0.04, 0.12, 0.35, 0.9, 2.3};

/* In frames at the link's capacity. */
static const double buffers[JUDGE_BUFFERS] = {1, 2, 5, 15, 50, 200};

static double data_cumulant(const struct scale *scale, double s)
{
    double total = 0;

    for (size_t bin = 0; bin < SCALE_BINS; bin++) {
        if (scale->shares[bin] > 0)
            total += scale->shares[bin] * exp(s * (scale->values[bin] - scale->most));
    }
    return log(total) + s * scale->most;
}

/* Bits a frame for each copy: the most over t of (mean × t + the least (Λ + crowd)/s)/(t + buffer).
 */
static void size_links(const struct judge *judge, const struct sheet *sheet,
                       double needs[JUDGE_CROWDS][JUDGE_BUFFERS])
{
    const struct scales *scales = judge->scales;

    for (size_t c = 0; c < JUDGE_CROWDS; c++) {
        for (size_t b = 0; b < JUDGE_BUFFERS; b++)
            needs[c][b] = scales->mean;
        for (size_t k = 0; k < scales->n; k++) {
            double frames = (double)scales->at[k].frames, burst = INFINITY;
            for (size_t i = 0; i < JUDGE_TILTS; i++) {
                double bound = (sheet->at[k][i] + crowds[c]) / judge->s.at[k][i];
                burst = bound < burst ? bound : burst;
            }
            for (size_t b = 0; b < JUDGE_BUFFERS; b++) {
                double need = (scales->mean * frames + burst) / (frames + buffers[b]);
                needs[c][b] = need > needs[c][b] ? need : needs[c][b];
            }
        }
    }
}

void judge_init(struct judge *judge, const struct scales *scales, double connections)
{
    struct sheet data;

    *judge = (struct judge){.scales = scales, .connections = connections};
    for (size_t k = 0; k < scales->n; k++) {
        double deviation = fmax(sqrt(scales->at[k].variance), 1e-9 * scales->mean);
        for (size_t i = 0; i < JUDGE_TILTS; i++) {
            judge->s.at[k][i] = LEAST_TILT * pow(TILT_STEP, (double)i) / deviation;
            data.at[k][i] = data_cumulant(&scales->at[k], judge->s.at[k][i]);
        }
    }
    size_links(judge, &data, judge->needs);
}

static double modulating_tilt(const struct arrivals *arrivals, double s)
{
    if (arrivals->kind != ARRIVALS_POISSON)
        return s;
    return expm1(fmin(s * arrivals->packet, 30)) / arrivals->packet +
           fmax(s - 30 / arrivals->packet, 0) * exp(30);
}

/* Adds `sign` times a layer's Λ. */
static void add_layer(const struct judge *judge, const struct arrivals *arrivals,
                      const struct layer *layer, double sign, struct sheet *sheet)
{
    for (size_t k = 0; k < judge->scales->n; k++) {
        double t = (double)judge->scales->at[k].frames * judge->scales->frame;
        for (size_t i = 0; i < JUDGE_TILTS; i++)
            sheet->at[k][i] +=
                sign * judge->connections *
                layer_cumulant(layer, modulating_tilt(arrivals, judge->s.at[k][i]), t);
    }
}

static void draw_sheet(const struct judge *judge, const struct layers *layers, struct sheet *sheet)
{
    const struct scales *scales = judge->scales;
    double mean = judge->connections * layers->mean * scales->frame;

    for (size_t k = 0; k < scales->n; k++) {
        for (size_t i = 0; i < JUDGE_TILTS; i++) {
            double s = judge->s.at[k][i];
            sheet->at[k][i] = (double)scales->at[k].frames *
                              (modulating_tilt(&layers->arrivals, s) * mean - s * scales->mean);
        }
    }
    for (size_t j = 0; j < layers->n; j++)
        add_layer(judge, &layers->arrivals, &layers->at[j], 1, sheet);
}

static struct verdict judge_sheet(const struct judge *judge, const struct sheet *sheet)
{
    double needs[JUDGE_CROWDS][JUDGE_BUFFERS], lowest = INFINITY, squares = 0;

    size_links(judge, sheet, needs);
    for (size_t c = 0; c < JUDGE_CROWDS; c++) {
        for (size_t b = 0; b < JUDGE_BUFFERS; b++) {
            double excess = log(needs[c][b] / judge->needs[c][b]);
            lowest = fmin(lowest, excess);
            squares += pow(excess < 0 ? SHORTFALL_WEIGHT * excess : excess, 2);
        }
    }
    return (struct verdict){lowest, sqrt(squares / (JUDGE_CROWDS * JUDGE_BUFFERS))};
}

struct verdict judge_layers(const struct judge *judge, const struct layers *layers)
{
    struct sheet sheet;

    draw_sheet(judge, layers, &sheet);
    return judge_sheet(judge, &sheet);
}

bool judge_cover(const struct judge *judge, struct layers *layers, double most)
{
    const double step = 1.03;

    for (int i = 0; judge_layers(judge, layers).lowest < -TOLERANCE; i++) {
        if (pow(step, i) > most)
            return false;
        for (size_t j = 0; j < layers->n; j++)
            layers->at[j].variance *= step;
        layers_make_room(layers);
    }
    return true;
}

struct tuning {
    const struct judge *judge;
    struct layers *layers;
    struct sheet others; /* all but the layer being changed */
    double cost;
};

static bool try_layer(struct tuning *tuning, size_t j, struct layer trial)
{
    struct layers *layers = tuning->layers;
    struct layer before = layers->at[j];
    struct sheet sheet = tuning->others;

    layers->at[j] = trial;
    if (layers_base(layers) >= 0) {
        add_layer(tuning->judge, &layers->arrivals, &trial, 1, &sheet);
        double cost = judge_sheet(tuning->judge, &sheet).cost;
        if (cost < tuning->cost * (1 - TOLERANCE)) {
            tuning->cost = cost;
            return true;
        }
    }
    layers->at[j] = before;
    return false;
}

static void tune_layer(struct tuning *tuning, size_t j, double step)
{
    static const int moves[][2] = {{1, 0}, {-1, 0}, {0, 1}, {0, -1}, {1, -1}, {-1, 1}};
    struct layers *layers = tuning->layers;

    add_layer(tuning->judge, &layers->arrivals, &layers->at[j], -1, &tuning->others);
    for (size_t m = 0; m < sizeof moves / sizeof moves[0]; m++) {
        struct layer trial = layers->at[j];
        trial.variance *= exp(step * moves[m][0]);
        trial.skewness = sinh(asinh(trial.skewness) + step * moves[m][1]);
        if (trial.skewness >= 0)
            try_layer(tuning, j, trial);
    }
    add_layer(tuning->judge, &layers->arrivals, &layers->at[j], 1, &tuning->others);
}

void judge_tune(const struct judge *judge, struct layers *layers)
{
    static const double steps[] = {0.5,  0.5,  0.5,  0.3,  0.3,  0.3,
                                   0.15, 0.15, 0.15, 0.07, 0.07, 0.03};
    struct tuning tuning = {.judge = judge, .layers = layers};

    for (size_t sweep = 0; sweep < sizeof steps / sizeof steps[0]; sweep++) {
        draw_sheet(judge, layers, &tuning.others);
        tuning.cost = judge_sheet(judge, &tuning.others).cost;
        for (size_t j = 0; j < layers->n; j++)
            tune_layer(&tuning, j, steps[sweep]);
    }
}
