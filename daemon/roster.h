/*
 * The reservations, by id and by slot. A reservation keeps its slot, also when it is replaced, so a
 * walk over the slots can pause and go on, and sees each lasting reservation exactly once.
 *
 * The index is many small hash tables that grow one by one: no insertion moves more than a
 * thousandth of the entries, which general-purpose tables do not promise.
 */
#ifndef DAEMON_ROSTER_H
#define DAEMON_ROSTER_H

#include <sodium/crypto_shorthash.h>

#include "daemon/reservation.h"

#define ROSTER_SHARD_BITS 10
#define ROSTER_LOOKAHEAD 32

struct shard {
    struct bucket *buckets;
    uint32_t mask;
    uint32_t used;
};

struct roster {
    size_t count;
    struct reservation **slots; /* NULL where one is vacant */
    size_t n_slots;
    size_t slots_capacity;
    uint32_t *vacant;
    size_t n_vacant;
    size_t vacant_capacity;
    unsigned char key[crypto_shorthash_KEYBYTES];
    struct shard shards[1 << ROSTER_SHARD_BITS];
};

void roster_init(struct roster *roster);

/* Frees the reservations too. */
void roster_clear(struct roster *roster);

struct reservation *roster_find(const struct roster *roster, struct wire_str id);

/* Brings what finding up to ROSTER_LOOKAHEAD ids will need into the cache, all side by side. */
void roster_expect(const struct roster *roster, const struct wire_str *ids, size_t n);

/* Adds if `old` is NULL, removes if `new` is, else replaces under the same id. Frees nothing. */
void roster_replace(struct roster *roster, const struct reservation *old, struct reservation *new);

/* For up to ROSTER_LOOKAHEAD ids in turn: frees what is held, and holds news[i] unless NULL. */
void roster_assign(struct roster *roster, const struct wire_str *ids, struct reservation **news,
                   size_t n);

#endif
