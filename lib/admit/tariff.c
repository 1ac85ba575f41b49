#include "lib/admit/tariff.h"

#include <math.h>
#include <stdlib.h>

#include "lib/admit/totals.h"
#include "lib/base/memory.h"

struct tariff_needs tariff_needs(const struct source *source, const struct link_spec *link,
                                 size_t queue)
{
    struct bound bounds[LINK_MAX_BOUNDS];
    struct role_in_bound roles[LINK_MAX_BOUNDS];
    size_t n = link_bounds(link, queue, bounds, roles);
    struct tariff_needs needs = {sizeof(struct tariff) + n * sizeof(struct term), 0};

    for (size_t i = 0; i < n; i++) {
        if (roles[i].scale == 0)
            continue;
        needs.size += link->policy == POLICY_MANY_SOURCES ? sizeof(struct charge_table) : 0;
        needs.effort += term_effort(source, &bounds[i]);
    }
    return needs;
}

/* The first of its terms in its own queue. */
static const struct term *own_term(const struct tariff *tariff)
{
    const struct term *term = tariff->terms;

    while (term->bound.queue != tariff->queue)
        term++;
    return term;
}

/*
 * The effective bandwidth or, if that is less, the class's part of a queue that it fills alone. So
 * a constant class counts at its rate, and a bursty one keeps its statistical gain.
 */
static double cap_cost(const struct term *term)
{
    struct totals alone;

    totals_init(&alone, &term->bound, 1);
    totals_set_term(&alone, 0, term);
    double room = (double)totals_room_below(&alone, 0, MIX_TOO_MANY, NULL).connections;
    totals_clear(&alone);
    return room > 0 ? fmin(term->costs[SUM_BANDWIDTH], term->bound.capacity / room)
                    : term->costs[SUM_BANDWIDTH];
}

/* Prices a tariff whose terms have their bounds and roles. `declared` is NULL unless it is a fit's.
 */
static struct tariff *finish(struct tariff *tariff, const struct source *source,
                             const struct tariff *declared, double floor, struct pricing pricing)
{
    struct source carried;

    source_copy(&carried, source);
    source_add_overhead(&carried, tariff->overhead, tariff->mtu);
    tariff->references = 1;
    tariff->mean = source_mean(&carried);
    tariff->top_rate = source_top_rate(&carried);
    for (size_t i = 0; i < tariff->n_terms; i++) {
        term_price(&tariff->terms[i], &carried, pricing.stop);
        if (declared && floor > 0)
            term_floor(&tariff->terms[i], &declared->terms[i], floor);
    }
    source_clear(&carried);
    if (pricing.stop && *pricing.stop) {
        tariff_free(tariff);
        return NULL;
    }
    tariff->bandwidth = own_term(tariff)->costs[SUM_BANDWIDTH];
    tariff->cap_cost = tariff->cap > 0 ? cap_cost(own_term(tariff)) : 0;
    tariff->memory = pricing.memory;
    if (tariff->memory)
        *tariff->memory += tariff->size;
    return tariff;
}

struct tariff *tariff_price(const struct source *source, const struct link_spec *link, size_t queue,
                            struct pricing pricing)
{
    struct bound bounds[LINK_MAX_BOUNDS];
    struct role_in_bound roles[LINK_MAX_BOUNDS];
    size_t n = link_bounds(link, queue, bounds, roles);
    struct tariff *tariff = xcalloc(1, sizeof *tariff + n * sizeof tariff->terms[0]);

    *tariff = (struct tariff){
        .size = tariff_needs(source, link, queue).size,
        .capacity = link->capacity,
        .overhead = link->overhead,
        .mtu = link->mtu,
        .queue = queue,
        .cap = link_queue(link, queue).cap * link->capacity,
        .n_terms = n,
    };
    for (size_t i = 0; i < n; i++)
        tariff->terms[i] = (struct term){.bound = bounds[i], .role = roles[i]};
    return finish(tariff, source, NULL, 0, pricing);
}

struct tariff *tariff_for_fit(const struct source *source, const struct tariff *declared,
                              double floor, struct pricing pricing)
{
    struct tariff *tariff =
        xcalloc(1, sizeof *tariff + declared->n_terms * sizeof tariff->terms[0]);

    *tariff = (struct tariff){
        .size = declared->size,
        .capacity = declared->capacity,
        .overhead = declared->overhead,
        .mtu = declared->mtu,
        .queue = declared->queue,
        .cap = declared->cap,
        .n_terms = declared->n_terms,
    };
    for (size_t i = 0; i < tariff->n_terms; i++)
        tariff->terms[i] =
            (struct term){.bound = declared->terms[i].bound, .role = declared->terms[i].role};
    return finish(tariff, source, declared, floor, pricing);
}

struct tariff *tariff_ref(const struct tariff *tariff)
{
    struct tariff *same = (struct tariff *)tariff;

    same->references++;
    return same;
}

void tariff_free(struct tariff *tariff)
{
    if (!tariff || --tariff->references > 0)
        return;
    if (tariff->memory)
        *tariff->memory -= tariff->size;
    for (size_t i = 0; i < tariff->n_terms; i++)
        free(tariff->terms[i].table);
    free(tariff);
}
