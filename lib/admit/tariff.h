/*
 * A tariff is what one connection of a class costs on a link. All the floating-point mathematics is
 * done here, in advance, so that a decision (mix.h) only adds and compares integers.
 *
 * Under the additive rule a link keeps the four sums of `enum sum`. A mix fits if SUM_BANDWIDTH is
 * within the capacity, and either SUM_GUARD is too, or no overflow is possible at all because
 * SUM_PEAK is within the capacity and SUM_PACKETS within the buffer. On a many-sources link the
 * tariff also has a table (table.h).
 */
#ifndef LIB_ADMIT_TARIFF_H
#define LIB_ADMIT_TARIFF_H

#include <stdatomic.h>

#include "lib/admit/table.h"

/* Millionths of a bit/s, or of a bit. 128 bits hold RATE_MAX times MIX_MAX_CONNECTIONS. */
__extension__ typedef unsigned __int128 charge_t;

/* The sums over a link's connections. */
enum sum {
    SUM_BANDWIDTH, /* effective bandwidths */
    SUM_GUARD,     /* the same, with periodic packets counted as Poisson ones at their mean */
    SUM_PEAK,      /* peak rates; Poisson packets have none, and never fit */
    SUM_PACKETS,   /* one packet from every connection, against the buffer */
    SUM_COUNT,
};

/* Never changed once made, so links of one size use the same one and any thread may read it. */
struct tariff {
    atomic_uint references;
    atomic_size_t *memory; /* where its size is counted, or NULL */
    struct link_spec link;
    double mean;                 /* bit/s */
    double top_rate;             /* bit/s */
    double costs[SUM_COUNT];     /* bit/s, or bits; may be infinite */
    charge_t charges[SUM_COUNT]; /* the same in fixed point */
    struct charge_table *table;  /* NULL unless the link's policy is many-sources */
};

/* A class on a link, and how many connections of it the link holds. */
struct member {
    struct tariff *tariff;
    uint64_t count;
};

/* What the daemon needs of pricing, and a planner does not. Either member may be NULL. */
struct pricing {
    const atomic_bool *stop; /* if it turns true, pricing gives up and returns NULL */
    atomic_size_t *memory;   /* counts the bytes of the tariffs until they are freed */
};

/* Slow, since it solves matrix problems. The tariff keeps no pointer to `source`. */
struct tariff *tariff_price(const struct source *source, const struct link_spec *link,
                            struct pricing pricing);

static inline struct tariff *tariff_new(const struct source *source, const struct link_spec *link)
{
    return tariff_price(source, link, (struct pricing){0});
}

/* For a measured model, on the link of `declared`. No charge is below `floor` times that one's. */
struct tariff *tariff_for_fit(const struct source *source, const struct tariff *declared,
                              double floor, struct pricing pricing);

/* What a tariff takes: its bytes, and roughly the seconds to work it out. */
size_t tariff_size(const struct link_spec *link);
double tariff_effort(const struct source *source, const struct link_spec *link);

/* The effective bandwidth, in bit/s. */
static inline double tariff_bandwidth(const struct tariff *tariff)
{
    return tariff->costs[SUM_BANDWIDTH];
}

/* Takes one more reference. tariff_free() drops one, and frees the tariff with the last. */
struct tariff *tariff_ref(const struct tariff *tariff);
void tariff_free(struct tariff *tariff);

/* What a sum may reach on the link, rounded down. */
charge_t tariff_budget(const struct link_spec *link, enum sum sum);

#endif
