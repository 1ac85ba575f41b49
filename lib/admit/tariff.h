/*
 * A tariff is what one connection of a class costs on a link: a term in each of the link's bounds.
 * A class charges the bounds of its own queue and of the queues below it.
 */
#ifndef LIB_ADMIT_TARIFF_H
#define LIB_ADMIT_TARIFF_H

#include "lib/admit/term.h"

/* Never changed once made, so links of one size use the same one and any thread may read it. */
struct tariff {
    atomic_uint references;
    atomic_size_t *memory; /* where its size is counted, or NULL */
    size_t size;           /* bytes */

    /* What it was priced for. */
    double capacity, overhead, mtu;
    size_t queue;
    double cap; /* bit/s for all classes of that queue together; 0 for none */

    /* In bit/s, with the link's overhead. */
    double mean;
    double top_rate;
    double bandwidth; /* effective, in its own queue; may be infinite */
    double cap_cost;  /* what it counts towards the cap */

    size_t n_terms;
    struct term terms[];
};

/* What the daemon needs of pricing, and a planner does not. Either member may be NULL. */
struct pricing {
    const atomic_bool *stop; /* if it turns true, pricing gives up and returns NULL */
    atomic_size_t *memory;   /* counts the bytes of the tariffs until they are freed */
};

/* For a class in the link's `queue`. Slow. The tariff keeps no pointer to `source` or `link`. */
struct tariff *tariff_price(const struct source *source, const struct link_spec *link, size_t queue,
                            struct pricing pricing);

/* The same on a plain link. */
static inline struct tariff *tariff_new(const struct source *source, const struct link_spec *link)
{
    return tariff_price(source, link, 0, (struct pricing){0});
}

/* For a measured model, in the place of `declared`. No charge is below `floor` times that one's. */
struct tariff *tariff_for_fit(const struct source *source, const struct tariff *declared,
                              double floor, struct pricing pricing);

/* What tariff_price() would take: the bytes of the tariff, and roughly the seconds. */
struct tariff_needs {
    size_t size;
    double effort;
};

struct tariff_needs tariff_needs(const struct source *source, const struct link_spec *link,
                                 size_t queue);

static inline bool tariff_has_tables(const struct tariff *tariff)
{
    return tariff->terms[0].bound.policy == POLICY_MANY_SOURCES;
}

/* Takes one more reference. tariff_free() drops one, and frees the tariff with the last. */
struct tariff *tariff_ref(const struct tariff *tariff);
void tariff_free(struct tariff *tariff);

#endif
