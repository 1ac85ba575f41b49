#include "lib/solve/poisson/mmpp.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"
#include "lib/model/sizes.h"
#include "lib/solve/common/rates.h"

/* Adds the size if it is new. MMPP_MAX_SIZES if there is no room for it. */
static size_t find_size(struct mmpp *mmpp, double bits)
{
    double size = bits / mmpp->packet;
    size_t k = 0;

    while (k < mmpp->n_sizes && fabs(mmpp->sizes[k] - size) > 1e-12 * size)
        k++;
    if (k == mmpp->n_sizes && k < MMPP_MAX_SIZES)
        mmpp->sizes[mmpp->n_sizes++] = size;
    return k;
}

static bool list_sizes(struct mmpp *mmpp)
{
    const struct product *product = &mmpp->product;

    for (size_t f = 0; f < product->n_factors; f++) {
        const struct arrivals *arrivals = &product->factors[f].part->arrivals;
        for (size_t i = 0; i < sizes_count(arrivals); i++) {
            if (find_size(mmpp, sizes_at(arrivals, i).bits) == MMPP_MAX_SIZES)
                return false;
        }
    }
    mmpp->packets_per_bit = xcalloc(product->n_factors * mmpp->n_sizes, sizeof(double));
    for (size_t f = 0; f < product->n_factors; f++) {
        const struct arrivals *arrivals = &product->factors[f].part->arrivals;
        for (size_t i = 0; i < sizes_count(arrivals); i++) {
            struct weighted_size size = sizes_at(arrivals, i);
            mmpp->packets_per_bit[f * mmpp->n_sizes + find_size(mmpp, size.bits)] +=
                size.weight * mmpp->tick / arrivals->packet;
        }
    }
    return true;
}

bool mmpp_init(struct mmpp *mmpp, const struct queue_problem *problem, struct error *error)
{
    if (!problem_is_all(problem, ARRIVALS_POISSON))
        return fail(error, "it needs Poisson arrivals in every class; use cacplan simulate");
    *mmpp = (struct mmpp){.problem = problem, .product = product_of(problem)};
    for (size_t f = 0; f < mmpp->product.n_factors; f++)
        mmpp->packet = fmax(mmpp->packet, sizes_largest(&mmpp->product.factors[f].part->arrivals));
    mmpp->tick = mmpp->packet / problem->capacity;
    mmpp->load = mmpp->product.mean / problem->capacity;
    mmpp->buffer = problem->buffer / mmpp->packet;

    /* A buffer given as a time may miss a whole number of packets by a rounding error. */
    if (fabs(mmpp->buffer - round(mmpp->buffer)) < 1e-12 * mmpp->buffer)
        mmpp->buffer = round(mmpp->buffer);
    if (list_sizes(mmpp))
        return true;
    mmpp_clear(mmpp);
    return fail(error, "the mix has more than %zu packet sizes; use the method slope",
                MMPP_MAX_SIZES);
}

static void add_move(void *context, size_t from, size_t to, double rate)
{
    struct mmpp *mmpp = context;

    mmpp->moves = xgrow(mmpp->moves, mmpp->n_moves, &mmpp->moves_capacity, sizeof *mmpp->moves);
    mmpp->moves[mmpp->n_moves++] = (struct mmpp_move){from, to, rate * mmpp->tick};
    mmpp->leaving[from] += rate * mmpp->tick;
}

void mmpp_enumerate(struct mmpp *mmpp)
{
    struct product *product = &mmpp->product;
    size_t n_sizes = mmpp->n_sizes;

    product_enumerate(product);
    size_t n = mmpp->n = product->n;
    mmpp->arrivals = xcalloc(n * n_sizes, sizeof(double));
    mmpp->packets = xcalloc(n, sizeof(double));
    mmpp->work = xcalloc(n, sizeof(double));
    mmpp->leaving = xcalloc(n, sizeof(double));
    product_visit_moves(product, add_move, mmpp);
    for (size_t i = 0; i < n; i++) {
        for (size_t f = 0; f < product->n_factors; f++) {
            double rate = product_factor_rate(product, i, f);
            for (size_t k = 0; k < n_sizes; k++) {
                mmpp->arrivals[i * n_sizes + k] += rate * mmpp->packets_per_bit[f * n_sizes + k];
                mmpp->packets[i] += rate * mmpp->packets_per_bit[f * n_sizes + k];
            }
        }
        mmpp->work[i] = product->rates[i] / mmpp->problem->capacity;
        mmpp->top_packets = fmax(mmpp->top_packets, mmpp->packets[i]);
        mmpp->event_rate = fmax(mmpp->event_rate, mmpp->packets[i] + mmpp->leaving[i]);
    }
}

void mmpp_clear(struct mmpp *mmpp)
{
    product_clear(&mmpp->product);
    free(mmpp->packets_per_bit);
    free(mmpp->arrivals);
    free(mmpp->packets);
    free(mmpp->work);
    free(mmpp->leaving);
    free(mmpp->moves);
}

double mmpp_weight(const struct mmpp *mmpp, size_t state, size_t load)
{
    if (load == mmpp->problem->n_loads)
        return mmpp->work[state] / mmpp->load;
    const struct connections *connections = &mmpp->problem->loads[load];
    double mean = (double)connections->count * source_mean(connections->source);
    return product_load_rate(&mmpp->product, state, load) / mean;
}

void mmpp_uniformize(const struct mmpp *mmpp, const double *x, size_t columns, double *out)
{
    for (size_t i = 0; i < mmpp->n; i++) {
        double stay = mmpp->event_rate - (mmpp->packets[i] + mmpp->leaving[i]);
        for (size_t j = i * columns; j < (i + 1) * columns; j++)
            out[j] = stay * x[j];
    }
    for (size_t m = 0; m < mmpp->n_moves; m++) {
        struct mmpp_move move = mmpp->moves[m];
        for (size_t j = 0; j < columns; j++)
            out[move.from * columns + j] += move.rate * x[move.to * columns + j];
    }
}

size_t poisson_terms(double mean, double fraction)
{
    size_t terms = 1;

    if (!(mean < 1e6))
        return 2000000;
    for (double log_term = log(mean) - mean; (double)terms < mean || log_term > log(fraction);)
        log_term += log(mean / (double)++terms);
    return terms + 1;
}

bool mmpp_asked_order(const struct queue_problem *problem, struct pade *order, struct error *error)
{
    *order = problem->pade;
    if (order->n + order->m > 0)
        return true;
    for (size_t load = 0; load < problem->n_loads; load++) {
        const struct source *source = problem->loads[load].source;
        for (size_t i = 0; i < source->n_parts; i++) {
            struct pade own = source->parts[i].arrivals.pade;
            if (own.n + own.m == 0)
                continue;
            if (order->n + order->m > 0 && (own.n != order->n || own.m != order->m))
                return fail(error,
                            "the classes ask for the Padé orders (%u, %u) and (%u, %u); "
                            "choose one with --pade",
                            order->n, order->m, own.n, own.m);
            *order = own;
        }
    }
    return true;
}

/* ln(the sum of the effective bandwidths at θ / the capacity). */
static double excess(const struct product *product, double capacity, struct pade order,
                     double theta)
{
    double total = 0;

    for (size_t f = 0; f < product->n_factors; f++) {
        struct part part = *product->factors[f].part;
        part.arrivals.pade = order;
        total += product->factors[f].count * part_bandwidth(&part, theta);
    }
    return log(total / capacity);
}

/*
 * The root of excess(), by false position with the Illinois step (Shah-Heydari 3.5 and 4.5). NAN if
 * the approximant never fills the capacity.
 */
double mmpp_decay(const struct product *product, double capacity, struct pade order)
{
    double low = 0, below = log(product->mean / capacity), above;
    double high = 1 / sizes_largest(&product->factors[0].part->arrivals);
    int side = 0;

    while ((above = excess(product, capacity, order, high)) < 0 && isfinite(high)) {
        low = high;
        below = above;
        high *= 2;
    }
    for (int i = 0; i < 200 && high - low > 1e-12 * high && above != 0; i++) {
        double theta = low + (high - low) * below / (below - above);
        if (!(theta > low && theta < high))
            theta = (low + high) / 2;
        double value = excess(product, capacity, order, theta);
        if (value < 0) {
            above /= side < 0 ? 2 : 1;
            low = theta, below = value, side = -1;
        } else {
            below /= side > 0 ? 2 : 1;
            high = theta, above = value, side = 1;
        }
    }
    return isfinite(above) && isfinite(high) ? high : NAN;
}
