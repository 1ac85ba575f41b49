/*
 * MMPAP/D/1 (Akar 3.3 and 3.4). The backlog is the larger of two: that of the fluid queue, and that
 * of the nD/D/1 queue of the sources that are sending, which is drawn afresh in each state.
 */
#include "lib/solve/periodic/periodic.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/sizes.h"
#include "lib/solve/common/rates.h"
#include "lib/solve/fluid/fluid.h"
#include "lib/solve/fluid/layers.h"
#include "lib/solve/periodic/ndd1.h"

/* Not counting the rare ones. The cost is cubic, and is 5 s at this size. */
#define MAX_STATES 700
/* More streams than this queue as Poisson packets do, so a larger count would change nothing. */
#define MAX_STREAMS 1e7
/* For struct ndd1: an error under 1%, far below that of the method. */
#define GRAIN 12
/*
 * Random packets count as streams whose period is so many changes of state. It was fitted to the
 * family "mixed" of tests/validate/random_queues.py.
 */
#define CHANGES_IN_PERIOD 4
/* Beyond this, longer bursts would distort the near tail more than they mend the far one. */
#define MAX_SLOWING 0.5
/* The layers end where the packets' own tail falls below this, which is under any useful target. */
#define NEGLIGIBLE 1e-12
/* There are four layers for each packet of height, within these bounds and the budget. */
#define MIN_LAYERS 8
#define MAX_LAYERS 48
/* Layers × states³, which keeps a large chain to a few seconds. */
#define LAYER_BUDGET 4e8
/* The edges rise as this power of their number, so layers are thin where the tail is largest. */
#define GRADING 1.5
/* Of Simpson's rule for the mean wait. Each costs one evaluation of the tail. */
#define INTERVALS 48

/*
 * The method draws all phases afresh at each change of state, and so errs high when changes are
 * many. It is the default only up to so many in a period, in all and for one source.
 */
#define RELIABLE_CHANGES 1
#define RELIABLE_OWN_CHANGES 0.06

/* The packets of one state, as an nD/D/1 queue of like streams with the same rate and variance. */
struct packet_queue {
    struct ndd1 queue; /* no streams in a state that overloads the link */
    double packet;     /* bits */
    double rate;       /* bit/s in packets */
};

struct periodic {
    struct product product;
    double capacity;
    struct packet_queue *lasting; /* of each state; zeros for the very rare */
    struct packet_queue
        *brief; /* the same, with only what random packets build before the state changes */
    struct layers *layers;
};

/*
 * How often random packets start their queue afresh: after a few changes of state, but if `lasting`
 * only once the rate has wandered far enough to matter. In a time t that moves the backlog with a
 * variance of about `wander` × t³, and the packets move it with one of `noise` × t.
 */
static double renewals_a_second(const struct product *product, size_t state, bool lasting)
{
    const double *copies = product->occupancy + state * product->width;
    double changes = 0, wander = 0, noise = 0;

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        for (size_t i = 0; i < part->states; i++, copies++) {
            if (part->arrivals.kind == ARRIVALS_POISSON ||
                part->arrivals.kind == ARRIVALS_BERNOULLI)
                noise += *copies * part->rates[i] * sizes_biased_mean(&part->arrivals);
            for (size_t j = 0; j < part->states; j++) {
                double moves =
                    *copies * part->transitions[i * part->states + j] * part_transition_scale(part);
                changes += moves;
                wander += moves * pow(part->rates[j] - part->rates[i], 2);
            }
        }
    }
    return (lasting && noise > 0 ? fmin(changes, sqrt(wander / noise)) : changes) /
           CHANGES_IN_PERIOD;
}

/*
 * The periods a second of one copy. Random packets have none, but build a queue only while the
 * state lasts. Bernoulli packets become periodic as their probability nears 1.
 */
static double frequency(const struct arrivals *arrivals, double rate, double renewals)
{
    double packets = rate / arrivals->packet;

    if (arrivals->kind == ARRIVALS_PERIODIC)
        return packets;
    return fmax(renewals, packets * packets * arrivals->slot);
}

/*
 * A stream of rate r in packets of L sends bits with variance rLt(1 − t/period) in a short time t.
 * The like streams have the same rate, and the same terms in t and t².
 */
static struct packet_queue packet_queue_of(const struct product *product, size_t state,
                                           double capacity, bool lasting)
{
    const double *copies = product->occupancy + state * product->width;
    double rate = 0, linear = 0, square = 0, renewals = renewals_a_second(product, state, lasting);

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct part *part = product->factors[f].part;
        for (size_t i = 0; i < part->states; i++, copies++) {
            if (part->arrivals.kind == ARRIVALS_FLUID)
                continue;
            double sent = *copies * part->rates[i], size = sizes_biased_mean(&part->arrivals);
            rate += sent;
            linear += sent * size;
            square += sent * size * frequency(&part->arrivals, part->rates[i], renewals);
        }
    }
    if (rate == 0)
        return (struct packet_queue){.queue = {0, 1, GRAIN}, .packet = 1};
    struct packet_queue packets = {.queue = {0, 1, GRAIN}, .packet = linear / rate, .rate = rate};
    if (drift_direction(product->rates[state], capacity) < 0 || product->n == 1) {
        double streams = fmax(round(fmin(rate * rate / square, MAX_STREAMS)), 1);
        packets.queue.streams = streams;
        packets.queue.period = streams * (1 + fmax(capacity - product->rates[state], 0) / rate);
    }
    return packets;
}

static double packet_tail(const struct packet_queue *packets, double bits)
{
    return packets->rate > 0 ? ndd1_tail(packets->queue, bits / packets->packet) : 0;
}

/*
 * The fluid queue draws the packets' backlog anew at every change of state and keeps the largest,
 * so it takes only what they build between two changes.
 */
static double lift(const void *context, size_t state, double bits)
{
    return packet_tail(&((const struct periodic *)context)->brief[state], bits);
}

/* The bit/s of a state that find more than `bits` of packets ahead. */
static double delayed(const struct periodic *periodic, size_t state, double bits)
{
    const struct packet_queue *packets = &periodic->lasting[state];
    double fluid = periodic->product.rates[state] - packets->rate;

    if (packets->rate == 0)
        return 0;
    return packets->rate * ndd1_tail(ndd1_others(packets->queue), bits / packets->packet) +
           (fluid > RATE_ROUNDING * packets->rate ? fluid * packet_tail(packets, bits) : 0);
}

/* The two terms of Akar (3.18), or of (3.19) with each state weighted by its rate. */
struct tail {
    double bursts, packets;
};

static struct tail tail_at(const struct periodic *periodic, double bits, bool by_rate)
{
    const struct layers *layers = periodic->layers;
    const struct product *product = &periodic->product;
    double *above = layers_above(layers, bits);
    struct tail tail = {0};

    for (size_t i = 0; i < layers->n; i++)
        tail.bursts += above[i] * (by_rate ? product->rates[layers->states[i]] / product->mean : 1);
    for (size_t i = layers->n; i-- > 0;) {
        size_t state = layers->states[i];
        double below = product->stationary[state] - above[i];
        if (below > 1e-9 * (tail.bursts + tail.packets))
            tail.packets += below * (by_rate ? delayed(periodic, state, bits) / product->mean
                                             : packet_tail(&periodic->lasting[state], bits));
    }
    free(above);
    return tail;
}

static double backlog_tail(const void *state, double bits)
{
    struct tail tail = tail_at(state, bits, false);

    return tail.bursts + tail.packets;
}

static double wait_tail(const void *state, double seconds)
{
    const struct periodic *periodic = state;
    struct tail tail = tail_at(periodic, seconds * periodic->capacity, true);

    return tail.bursts + tail.packets;
}

static void periodic_free(void *state)
{
    struct periodic *periodic = state;

    product_clear(&periodic->product);
    layers_free(periodic->layers);
    free(periodic->lasting);
    free(periodic->brief);
    free(periodic);
}

/* The lowest level, roughly, above which packets alone hold the backlog negligibly often. */
static double find_reach(const struct product *product, const struct packet_queue *lasting,
                         double packet)
{
    for (double bits = packet;; bits = fmax(1.2 * bits, bits + packet)) {
        size_t state = product->n;
        while (
            state > 0 &&
            (product->stationary[state - 1] <= NEGLIGIBLE ||
             product->stationary[state - 1] * packet_tail(&lasting[state - 1], bits) <= NEGLIGIBLE))
            state--;
        if (state == 0)
            return bits;
    }
}

/* The packets' term by Simpson's rule, in the square root of the level. */
static double mean_wait(const struct periodic *periodic, double reach)
{
    const struct layers *layers = periodic->layers;
    double bits = 0;

    for (size_t i = 0; i < layers->n; i++)
        bits +=
            layers->area[i] * periodic->product.rates[layers->states[i]] / periodic->product.mean;
    for (int i = 1; i < INTERVALS; i++) {
        double root = (double)i / INTERVALS;
        bits += (i % 2 ? 4 : 2) * 2 * root * reach / (3 * INTERVALS) *
                tail_at(periodic, reach * root * root, true).packets;
    }
    return bits / periodic->capacity;
}

/* Akar's loss, at a full buffer in overload, and then that of packets which meet by chance. */
static void find_loss(const struct queue_problem *problem, const struct periodic *periodic,
                      struct queue_solution *solution)
{
    const struct product *product = &periodic->product;

    clear_loss(problem, solution);
    for (size_t i = 0; i < periodic->layers->n; i++) {
        size_t state = periodic->layers->states[i];
        const struct packet_queue *packets = &periodic->lasting[state];
        double stationary = product->stationary[state], lost = periodic->layers->lost[i];
        if (packets->rate > 0)
            lost += stationary * packets->rate *
                    ndd1_loss(packets->queue, problem->buffer / packets->packet);
        add_loss(problem, product, state, fmin(lost, stationary * product->rates[state]), solution);
    }
    /* A large packet is likelier not to fit, so each load's loss is known only for like ones. */
    for (size_t f = 1; f < product->n_factors; f++) {
        if (product->factors[f].part->arrivals.packet == product->factors[0].part->arrivals.packet)
            continue;
        for (size_t i = 0; i < problem->n_loads; i++)
            solution->load_loss[i] = NAN;
    }
}

/* Returns the size of a packet, averaged over bits. */
static double find_packet_queues(struct periodic *periodic)
{
    const struct product *product = &periodic->product;
    double bits = 0, rate = 0;

    periodic->lasting = xcalloc(product->n, sizeof *periodic->lasting);
    periodic->brief = xcalloc(product->n, sizeof *periodic->brief);
    for (size_t state = 0; state < product->n; state++) {
        struct packet_queue packets = packet_queue_of(product, state, periodic->capacity, true);
        periodic->brief[state] = packet_queue_of(product, state, periodic->capacity, false);
        periodic->lasting[state] = packets;
        rate += product->stationary[state] * packets.rate;
        bits += product->stationary[state] * packets.rate * packets.packet;
    }
    return rate > 0 ? bits / rate : 1;
}

static bool has_random_packets(const struct queue_problem *problem)
{
    return problem_has(problem, ARRIVALS_POISSON) || problem_has(problem, ARRIVALS_BERNOULLI);
}

/*
 * Random packets also flatten the far tail. Making every state last θ(fluid)/θ(packets) times as
 * long gives the fluid queue the same slope.
 */
static double find_slowing(const struct queue_problem *problem, const struct product *product)
{
    if (!has_random_packets(problem) || !problem_is_stable(problem))
        return 0;
    double ratio = product_decay(product, problem->capacity, true) /
                   product_decay(product, problem->capacity, false);
    return isfinite(ratio) ? fmin(fmax(ratio - 1, 0), MAX_SLOWING) : 0;
}

static bool solve(const struct queue_problem *problem, struct queue_solution *solution,
                  struct error *error)
{
    struct periodic *periodic = xmalloc(sizeof *periodic);
    double edges[MAX_LAYERS + 1];

    *periodic = (struct periodic){.product = product_of(problem), .capacity = problem->capacity};
    double states = layers_size(&periodic->product), packet = find_packet_queues(periodic);
    double reach = find_reach(&periodic->product, periodic->brief, packet);
    double depth = problem->order ? fmin(problem->order * packet, reach) : reach;
    struct layers_plan plan = {
        .product = &periodic->product,
        .capacity = problem->capacity,
        .buffer = problem->buffer,
        .stable = problem_is_stable(problem),
        .slowing = find_slowing(problem, &periodic->product),
        .n_layers = (size_t)fmax(
            MIN_LAYERS, fmin(fmin(4 * depth / packet, MAX_LAYERS), LAYER_BUDGET / pow(states, 3))),
        .edges = edges,
        .lift = lift,
        .context = periodic,
    };

    for (size_t i = 0; i <= plan.n_layers; i++)
        edges[i] = depth * pow((double)i / (double)plan.n_layers, GRADING);
    periodic->layers = layers_new(&plan);
    if (!periodic->layers) {
        periodic_free(periodic);
        return fail(error, "rounding spoils the solution for this mix; use cacplan simulate");
    }
    find_loss(problem, periodic, solution);
    if (plan.stable) {
        solution->mean_wait =
            mean_wait(periodic, find_reach(&periodic->product, periodic->lasting, packet));
        solution->decay = product_decay(&periodic->product, problem->capacity, false);
    }
    snprintf(solution->remark, sizeof solution->remark,
             "phases are drawn afresh in each state; order %.0f", ceil(depth / packet - 1e-6));
    solution->backlog_tail = backlog_tail;
    solution->wait_tail = wait_tail;
    solution->state = periodic;
    solution->free_state = periodic_free;
    return true;
}

static bool check_size(const struct queue_problem *problem, struct error *error)
{
    struct product product = product_of(problem);
    double states = product.states, kept = layers_size(&product), mean = product.mean;

    product_clear(&product);
    if (mean == 0)
        return fail(error, "the mix sends nothing; use --method fluid");
    return kept <= MAX_STATES ||
           fail(
               error,
               "the mix has %s states, and the limit is %d; use --method fluid or cacplan simulate",
               format_states(states).text, MAX_STATES);
}

static bool periodic_suits(const struct queue_problem *problem, struct error *error)
{
    if (!check_markov(problem, error))
        return false;
    if (has_random_packets(problem) || !problem_has(problem, ARRIVALS_PERIODIC))
        return fail(error, "it takes periodic sources, alone or beside fluid; use --method %s",
                    has_random_packets(problem) ? "mixed" : "fluid");
    return check_size(problem, error);
}

static bool mixed_suits(const struct queue_problem *problem, struct error *error)
{
    if (!check_markov(problem, error))
        return false;
    if (!has_random_packets(problem))
        return fail(error, "it is for mixes with Poisson or Bernoulli sources; use --method %s",
                    problem_has(problem, ARRIVALS_PERIODIC) ? "periodic" : "fluid");
    return check_size(problem, error);
}

static bool mixed_solve(const struct queue_problem *problem, struct queue_solution *solution,
                        struct error *error)
{
    if (!solve(problem, solution, error))
        return false;
    snprintf(solution->remark, sizeof solution->remark,
             "the packets of each state count as like periodic streams of the same variance");
    return true;
}

/* --order is an option of these two methods alone, so it asks for them. */
static bool order_is_asked(const struct queue_problem *problem)
{
    return problem->order > 0;
}

/* For like on/off sources. */
static bool periodic_reliable(const struct queue_problem *problem)
{
    struct product product = product_of(problem);
    const struct part *part = product.factors->part;
    bool reliable = product.n_factors == 1 && part->states == 2 &&
                    fmin(part->rates[0], part->rates[1]) == 0 && product.states <= MAX_STATES;

    if (reliable) {
        size_t on = part->rates[1] > 0;
        double endings = part->transitions[1 + on] * part->arrivals.packet / part->rates[on];
        reliable = endings <= RELIABLE_OWN_CHANGES &&
                   2 * product.factors->count * part->stationary[on] * endings <= RELIABLE_CHANGES;
    }
    product_clear(&product);
    return reliable || order_is_asked(problem);
}

const struct solver periodic_solver = {
    .name = "periodic",
    .summary = "MMPAP/D/1",
    .suits = periodic_suits,
    .solve = solve,
    .reliable = periodic_reliable,
};

const struct solver mixed_solver = {
    .name = "mixed",
    .summary = "a fluid queue for the bursts, and a packet queue within each",
    .suits = mixed_suits,
    .solve = mixed_solve,
    .reliable = order_is_asked,
};
