#include "lib/fit/judge.h"

#include <math.h>

#include "lib/base/memory.h"

#define LEAST_TILT 0.02 /* s × the standard deviation of a window */
#define TILT_STEP 1.35
#define SHORTFALL_WEIGHT 8
#define LEAST_GAIN 2e-3 /* in the cost, for a change to be kept */
#define FAINT 0.05      /* of the mean rate: the deviation by which a layer starts from nothing */
#define MOST_SCALING 0.005 /* of the whole source, which moves its mean */
#define COVER_ROUNDS 40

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

/* Bits a frame for a copy: max over t of (mean × t + the least (Λ + crowd)/s)/(t + buffer). */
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
    for (size_t k = 0; layer->variance > 0 && k < judge->scales->n; k++) {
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

static struct verdict judge_sheet(const struct judge *judge, const struct sheet *sheet,
                                  double weight)
{
    double needs[JUDGE_CROWDS][JUDGE_BUFFERS], lowest = INFINITY, squares = 0;

    size_links(judge, sheet, needs);
    for (size_t c = 0; c < JUDGE_CROWDS; c++) {
        for (size_t b = 0; b < JUDGE_BUFFERS; b++) {
            double excess = log(needs[c][b] / judge->needs[c][b]);
            lowest = fmin(lowest, excess);
            squares += pow(excess < 0 ? weight * excess : excess, 2);
        }
    }
    return (struct verdict){lowest, sqrt(squares / (JUDGE_CROWDS * JUDGE_BUFFERS))};
}

struct verdict judge_layers(const struct judge *judge, const struct layers *layers)
{
    struct sheet sheet;

    draw_sheet(judge, layers, &sheet);
    return judge_sheet(judge, &sheet, SHORTFALL_WEIGHT);
}

struct tuning {
    const struct judge *judge;
    struct layers *layers;
    bool may_lower;
    double weight;       /* of a shortfall */
    struct sheet others; /* all but the layer being changed */
    double cost;
};

static void try_layer(struct tuning *tuning, size_t j, struct layer trial)
{
    struct layers *layers = tuning->layers;
    struct layer before = layers->at[j];

    layers->at[j] = trial;
    if (layers_base(layers) >= 0) {
        struct sheet sheet = tuning->others;
        add_layer(tuning->judge, &layers->arrivals, &trial, 1, &sheet);
        double cost = judge_sheet(tuning->judge, &sheet, tuning->weight).cost;
        if (cost < tuning->cost * (1 - LEAST_GAIN)) {
            tuning->cost = cost;
            return;
        }
    }
    layers->at[j] = before;
}

static void tune_layer(struct tuning *tuning, size_t j, double step)
{
    /* Of the variance, the skewness and the decay. The first three never lower Λ. */
    static const int moves[][3] = {{1, 0, 0}, {0, 1, 0},  {0, 0, -1}, {-1, 0, 0}, {0, -1, 0},
                                   {0, 0, 1}, {1, -1, 0}, {-1, 1, 0}, {1, 1, 0}};
    struct layers *layers = tuning->layers;
    double faint = pow(FAINT * layers->mean, 2) / tuning->judge->connections;

    add_layer(tuning->judge, &layers->arrivals, &layers->at[j], -1, &tuning->others);
    for (size_t m = 0; m < (tuning->may_lower ? COUNT_OF(moves) : 3); m++) {
        struct layer trial = layers->at[j];
        trial.variance = fmax((trial.variance + faint) * exp(step * moves[m][0]) - faint, 0);
        trial.skewness = sinh(asinh(trial.skewness) + step * moves[m][1]);
        trial.decay *= exp(step * moves[m][2]);
        if (trial.variance + layers->at[j].variance > 0 && trial.skewness >= 0 &&
            (moves[m][2] <= 0 || trial.decay * tuning->judge->scales->frame <= 1 / LAYER_FASTEST))
            try_layer(tuning, j, trial);
    }
    add_layer(tuning->judge, &layers->arrivals, &layers->at[j], 1, &tuning->others);
}

static void sweep(struct tuning *tuning, double step)
{
    draw_sheet(tuning->judge, tuning->layers, &tuning->others);
    tuning->cost = judge_sheet(tuning->judge, &tuning->others, tuning->weight).cost;
    for (size_t j = tuning->layers->n; j-- > 0;)
        tune_layer(tuning, j, step);
}

void judge_tune(const struct judge *judge, struct layers *layers)
{
    static const double steps[] = {0.5, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15, 0.07, 0.07};
    struct tuning tuning = {judge, layers, .may_lower = true, .weight = SHORTFALL_WEIGHT};

    for (size_t i = 0; i < COUNT_OF(steps); i++)
        sweep(&tuning, steps[i]);
}

bool judge_cover(const struct judge *judge, struct layers *layers)
{
    struct tuning tuning = {judge, layers, .weight = SHORTFALL_WEIGHT};
    double shortfall;

    for (int round = 0; (shortfall = -judge_layers(judge, layers).lowest) > MOST_SCALING; round++) {
        if (round == COVER_ROUNDS)
            return false;
        tuning.weight *= 1.3;
        sweep(&tuning, 0.2);
        /* Single layers are stuck, perhaps for lack of a base rate to take from. */
        for (size_t j = 0; round >= COVER_ROUNDS / 4 && j < layers->n; j++)
            layers->at[j].variance *= 1.1;
        layers_make_room(layers);
    }
    /* A source so much larger asks just so much more. */
    layers->mean *= exp(fmax(shortfall, 0));
    for (size_t j = 0; j < layers->n; j++)
        layers->at[j].variance *= exp(2 * fmax(shortfall, 0));
    return true;
}
