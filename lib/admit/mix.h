/*
 * The connections on one link, and whether more would fit. Every answer depends on the counts
 * alone, not on the order in which they came about. Classes are numbered as the tariffs were given.
 *
 * Many-sources admits whatever the additive rule does, and looks at its tables only beyond that.
 */
#ifndef LIB_ADMIT_MIX_H
#define LIB_ADMIT_MIX_H

#include <stddef.h>
#include <stdint.h>

#include "lib/admit/tariff.h"

/* On one link. Up to here a count is exact as a double, and so in JSON. */
#define MIX_MAX_CONNECTIONS (UINT64_C(1) << 53)
#define MIX_TOO_MANY (MIX_MAX_CONNECTIONS + 1)

enum limit {
    LIMIT_BANDWIDTH,
    LIMIT_PACKET_SCALE,
    LIMIT_SHARE, /* only in sharing.h */
};

struct room {
    uint64_t connections;
    enum limit limit; /* what refuses the one after */
};

struct mix;

/* Takes over one hold on each tariff. There is at least one, and all are for the same link. */
struct mix *mix_new(size_t n_classes, struct tariff *const *tariffs);
void mix_free(struct mix *mix);

/* Adding does not ask whether the connections fit. Removing undoes it exactly. */
void mix_add(struct mix *mix, size_t class, uint64_t count);
void mix_remove(struct mix *mix, size_t class, uint64_t count);

/* Takes over a hold on `tariff`, and charges the class's connections by it from now on. */
void mix_set_tariff(struct mix *mix, size_t class, struct tariff *tariff);

/* The same as count <= mix_room(), and quicker. */
bool mix_admits(struct mix *mix, size_t class, uint64_t count);
struct room mix_room(struct mix *mix, size_t class);
bool mix_overbooked(struct mix *mix);

/* The room, once `refused` connections are known not to fit. */
struct room mix_room_below(struct mix *mix, size_t class, uint64_t refused);

/* By the additive rule, whatever the link's policy. */
struct room mix_additive_room(const struct mix *mix, size_t class);
bool mix_is_additive(const struct mix *mix);

/* Whether the backlog cannot exceed the buffer at all. */
bool mix_is_lossless(const struct mix *mix);

size_t mix_classes(const struct mix *mix);
const struct tariff *mix_tariff(const struct mix *mix, size_t class);
uint64_t mix_count(const struct mix *mix, size_t class);
uint64_t mix_connections(const struct mix *mix);
double mix_mean(const struct mix *mix);      /* bit/s */
double mix_bandwidth(const struct mix *mix); /* bit/s: the sum of the effective bandwidths */

#endif
