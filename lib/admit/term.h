/*
 * A term is what one connection of a class costs in one bound. All the floating-point mathematics
 * is done here, in advance, so that a decision (totals.h) only adds and compares integers.
 *
 * Under the additive rule a bound keeps the four sums of `enum sum`. Connections fit if
 * SUM_BANDWIDTH is within the capacity, and either SUM_GUARD is too, or no overflow is possible at
 * all because SUM_PEAK is within the capacity and SUM_PACKETS within the buffer. Under many-sources
 * the term also has a table (table.h).
 */
#ifndef LIB_ADMIT_TERM_H
#define LIB_ADMIT_TERM_H

#include "lib/admit/steps.h"
#include "lib/admit/table.h"

/* Millionths of a bit/s, or of a bit. 128 bits hold RATE_MAX times MIX_MAX_CONNECTIONS. */
__extension__ typedef unsigned __int128 charge_t;

enum sum {
    SUM_BANDWIDTH, /* effective bandwidths */
    SUM_GUARD,     /* the same, with periodic packets counted as Poisson ones at their mean */
    SUM_PEAK,      /* peak rates; Poisson packets have none, and never fit */
    SUM_PACKETS,   /* one packet from every connection, against the buffer */
    SUM_COUNT,
};

struct term {
    struct bound bound;
    struct role_in_bound role;
    double mean;                 /* bit/s, times the role's scale */
    double costs[SUM_COUNT];     /* bit/s, or bits; may be infinite */
    charge_t charges[SUM_COUNT]; /* the same in fixed point */
    struct charge_table *table;  /* NULL under the additive rule, or if the class does not count */
};

/* Fills in a term that has its bound and role. Slow; see charge_table_new() for `stop`. */
void term_price(struct term *term, const struct source *source, const atomic_bool *stop);

/* Raises every cost to at least `floor` times the other term's. */
void term_floor(struct term *term, const struct term *other, double floor);

/* Makes its table charge for one unit of a step, and not for a whole connection. */
void term_count_in_units(struct term *term);

/* Roughly the seconds that term_price() takes. */
double term_effort(const struct source *source, const struct bound *bound);

/* What a sum may reach, rounded down. */
charge_t bound_budget(const struct bound *bound, enum sum sum);

/* A cost of more than this many budgets is not kept. It counts as endless, however little is held.
 */
#define MOST_BUDGETS 4

#endif
