/* Collects the pairs of a YAML map, its own and those that `<<` brings in. */
#ifndef LIB_CONFIG_MERGE_H
#define LIB_CONFIG_MERGE_H

#include "lib/config/tree.h"

/* All zeros is empty. The holder frees `entries`. */
struct merge {
    size_t n, capacity;
    struct merge_entry *entries;
};

/* Adds a pair as it is written. If its key is `<<`, adds the pairs of the maps that it gives. */
bool merge_add(struct merge *merge, const struct pair *pair, const struct place *map,
               struct error *error);

/*
 * Fills `pairs`, which has room for merge->n, with one pair for each key. A map's own key beats
 * a merged one, and an earlier merge beats a later. Fails if the map itself repeats a key.
 */
bool merge_finish(struct merge *merge, const struct place *map, struct pair *pairs, uint32_t *n,
                  struct error *error);

#endif
