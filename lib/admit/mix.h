/*
 * A mix is the connections on one link, counted by class. This module makes the admission decision:
 * whether more would fit, and how many. Classes are numbered in the order of the tariffs given to
 * mix_new(). Every answer depends on the counts alone, not on the order in which connections came
 * and went.
 *
 * The mix has running totals for each of the link's bounds. Connections fit if every reserved
 * queue, even an empty one, has a bound that holds, and their own queue stays within its cap. A
 * call that takes a mix without `const` may update the witnesses, so one thread at a time may use a
 * mix.
 */
#ifndef LIB_ADMIT_MIX_H
#define LIB_ADMIT_MIX_H

#include <stddef.h>
#include <stdint.h>

#include "lib/admit/tariff.h"
#include "lib/admit/totals.h"

struct mix;

/* Takes over one reference to each tariff. There is at least one, and all are for the same link. */
struct mix *mix_new(size_t n_classes, struct tariff *const *tariffs);
void mix_free(struct mix *mix);

/* The most bytes that a mix takes, its tariffs aside. */
size_t mix_size(size_t n_classes, const struct link_spec *link);

/* Borrows `effort`, which limits all answers until this is called again. NULL is no limit. */
void mix_limit_effort(struct mix *mix, struct effort *effort);

/* Adding does not ask whether the connections fit. Removing undoes it exactly. */
void mix_add(struct mix *mix, size_t class, uint64_t count);
void mix_remove(struct mix *mix, size_t class, uint64_t count);

/* Takes over a reference to `tariff`, and charges the class's connections by it from now on. */
void mix_set_tariff(struct mix *mix, size_t class, struct tariff *tariff);

/* The same as count <= mix_room(), and quicker. */
bool mix_admits(struct mix *mix, size_t class, uint64_t count);
struct room mix_room(struct mix *mix, size_t class);
bool mix_overbooked(struct mix *mix);
bool mix_queue_overbooked(struct mix *mix, size_t queue);

/* The room, once `refused` connections are known not to fit. */
struct room mix_room_below(struct mix *mix, size_t class, uint64_t refused);

/* By the additive rule, whatever the link's policy. */
struct room mix_additive_room(const struct mix *mix, size_t class);
bool mix_is_additive(const struct mix *mix);

size_t mix_classes(const struct mix *mix);
const struct tariff *mix_tariff(const struct mix *mix, size_t class);
uint64_t mix_count(const struct mix *mix, size_t class);
uint64_t mix_connections(const struct mix *mix);
double mix_mean(const struct mix *mix); /* bit/s */

/* What the queue's classes count towards its cap, over that cap. 0 if it has none. */
double mix_cap_used(const struct mix *mix, size_t queue);

/* In the order of the queues. */
const struct totals *mix_totals(const struct mix *mix, size_t *n);

#endif
