/* What one connection of a class costs on a link. All the mathematics is done here, in advance. */
#ifndef LIB_ADMIT_TARIFF_H
#define LIB_ADMIT_TARIFF_H

#include <stdatomic.h>

#include "lib/admit/table.h"

/* Millionths of a bit/s, or of a bit. 128 bits hold RATE_MAX times MIX_MAX_CONNECTIONS. */
__extension__ typedef unsigned __int128 charge_t;

/* The sums that a link keeps. docs/reference/admission.md says which of them must fit. */
enum sum {
    SUM_BANDWIDTH, /* effective bandwidths */
    SUM_GUARD,     /* the same, with periodic packets counted as Poisson ones at their mean */
    SUM_PEAK,      /* peak rates; Poisson packets have none, and never fit */
    SUM_PACKETS,   /* one packet from every connection, against the buffer */
    SUM_COUNT,
};

/* Never changed once made, so links of one size share it and any thread may read it. */
struct tariff {
    atomic_uint holders;
    struct link_spec link;
    double mean;      /* bit/s */
    double top_rate;  /* bit/s */
    double bandwidth; /* bit/s; may be infinite */
    charge_t charges[SUM_COUNT];
    struct share_table *table; /* NULL unless the link's policy is many-sources */
};

/* A class on a link. */
struct member {
    struct tariff *tariff;
    uint64_t count;
};

/* Slow, for it solves matrix problems. The tariff does not refer to `source`. */
struct tariff *tariff_new(const struct source *source, const struct link_spec *link);

/* The same for the declared tariff's link, but never cheaper than the share `floor` of that one. */
struct tariff *tariff_for_fit(const struct source *source, const struct tariff *declared,
                              double floor);

/* Each holder frees it. */
struct tariff *tariff_share(const struct tariff *tariff);
void tariff_free(struct tariff *tariff);

/* What a sum may reach on the link, rounded down. */
charge_t tariff_budget(const struct link_spec *link, enum sum sum);

#endif
