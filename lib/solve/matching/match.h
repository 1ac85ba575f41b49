/*
 * Replaces many like two-state sources by one two-state source with some of the same statistics
 * (Shah-Heydari 3.3 and 4.3.1). The methods differ in which they keep. Equation numbers are his.
 */
#ifndef LIB_SOLVE_MATCHING_MATCH_H
#define LIB_SOLVE_MATCHING_MATCH_H

#include "lib/model/source.h"

enum matching {
    MATCH_MOMENT,
    MATCH_ASYMPTOTIC,
    MATCH_SIGMA,
    MATCH_IDC,
    MATCH_COUNT,
};

extern const char *const matching_names[MATCH_COUNT];

struct match_options {
    enum matching method;
    double lag; /* over which MATCH_MOMENT counts periodic packets; 0 for two time constants */

    /*
     * The other methods have one state for overload and one for underload. Shah-Heydari splits them
     * at the mean rate. Akar (4.5.1) splits at the capacity, which is `spare` bit/s above it.
     */
    bool split_at_capacity;
    double spare;
};

/*
 * Adds one part that stands for `copies` of `part`, whatever its own count. Packets become Poisson
 * ones, and fluid stays fluid.
 */
bool match_part(struct source *matched, const struct part *part, double copies,
                const struct match_options *options, struct error *error);

/* Of a part that match_part() takes: the variance of the bits in a long time, for each second. */
double match_variance(const struct part *part);

#endif
