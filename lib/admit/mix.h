/*
 * The connections on one link, and whether more would fit. Every answer depends on the counts
 * alone, not on the order in which they came about. Classes are numbered as the tariffs were given.
 */
#ifndef LIB_ADMIT_MIX_H
#define LIB_ADMIT_MIX_H

#include <stddef.h>
#include <stdint.h>

#include "lib/admit/tariff.h"

/* On one link. Up to here a count is exact as a double, and so in JSON. */
#define MIX_MAX_CONNECTIONS (UINT64_C(1) << 53)

enum limit {
    LIMIT_BANDWIDTH,
    LIMIT_PACKET_SCALE,
};

struct room {
    uint64_t connections;
    enum limit limit; /* what refuses the one after */
};

struct mix;

/* Copies the array. The tariffs, at least one and all for the same link, must outlive the mix. */
struct mix *mix_new(size_t n_classes, const struct tariff *const *tariffs);
void mix_free(struct mix *mix);

/* Adding does not ask whether the connections fit. Removing undoes it exactly. */
void mix_add(struct mix *mix, size_t class, uint64_t count);
void mix_remove(struct mix *mix, size_t class, uint64_t count);

/* The same as count <= mix_room(), and quicker. */
bool mix_admits(struct mix *mix, size_t class, uint64_t count);
struct room mix_room(struct mix *mix, size_t class);
bool mix_overbooked(struct mix *mix);

const struct tariff *mix_tariff(const struct mix *mix, size_t class);
uint64_t mix_count(const struct mix *mix, size_t class);
uint64_t mix_connections(const struct mix *mix);
double mix_mean(const struct mix *mix); /* bit/s */
double mix_used(const struct mix *mix); /* bit/s: the sum of the effective bandwidths */

#endif
