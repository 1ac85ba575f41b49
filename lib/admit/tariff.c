#include "lib/admit/tariff.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/model/bandwidth.h"

#define CHARGE_SCALE 1e6

charge_t tariff_budget(const struct link_spec *link, enum sum sum)
{
    double budget = sum == SUM_PACKETS ? link->buffer : link->capacity;

    return (charge_t)floor(fmin(budget, RATE_MAX) * CHARGE_SCALE);
}

/* Rounded up. Anything over the budget is just over it, which refuses as well and cannot wrap. */
static charge_t to_charge(double cost, charge_t budget)
{
    double scaled = ceil(cost * CHARGE_SCALE);

    return scaled <= (double)budget ? (charge_t)scaled : budget + 1;
}

/* Many periodic streams with unrelated phases look like one Poisson stream to a short buffer. */
static double packet_scale_cost(const struct part *part, double theta)
{
    double mean = part_mean(part);

    return mean > 0 ? mean * pade_factor((struct pade){0}, theta * part->arrivals.packet) : 0;
}

static void add_part(double costs[SUM_COUNT], const struct part *part, double theta)
{
    const struct arrivals *arrivals = &part->arrivals;
    double bandwidth = part_bandwidth(part, theta);
    double guard = bandwidth;
    double peak = part_top_rate(part);

    switch (arrivals->kind) {
    case ARRIVALS_FLUID:
    case ARRIVALS_BUCKET:
        break;
    case ARRIVALS_PERIODIC:
        guard = packet_scale_cost(part, theta);
        break;
    case ARRIVALS_POISSON:
        peak = INFINITY;
        break;
    case ARRIVALS_BERNOULLI:
        /* A source that fills nearly every slot is periodic in all but name. */
        guard = fmax(bandwidth, packet_scale_cost(part, theta));
        peak = arrivals->packet / arrivals->slot;
        break;
    }
    costs[SUM_BANDWIDTH] += part->count * bandwidth;
    costs[SUM_GUARD] += part->count * guard;
    costs[SUM_PEAK] += part->count * peak;
    costs[SUM_PACKETS] += part->count * arrivals->packet;
}

struct tariff *tariff_new(const struct source *source, const struct link_spec *link)
{
    struct tariff *tariff = xcalloc(1, sizeof *tariff);
    double costs[SUM_COUNT] = {0};

    for (size_t i = 0; i < source->n_parts; i++)
        add_part(costs, &source->parts[i], link_theta(link));
    tariff->holders = 1;
    tariff->link = *link;
    tariff->mean = source_mean(source);
    tariff->top_rate = source_top_rate(source);
    tariff->bandwidth = costs[SUM_BANDWIDTH];
    for (enum sum sum = 0; sum < SUM_COUNT; sum++)
        tariff->charges[sum] = to_charge(costs[sum], tariff_budget(link, sum));
    return tariff;
}

struct tariff *tariff_share(struct tariff *tariff)
{
    tariff->holders++;
    return tariff;
}

void tariff_free(struct tariff *tariff)
{
    if (tariff && --tariff->holders == 0)
        free(tariff);
}
