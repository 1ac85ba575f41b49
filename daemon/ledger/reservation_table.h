/*
 * The reservations, by id and by slot. A reservation keeps its slot, also when it is replaced. So a
 * scan over the slots can pause and go on, and sees each lasting reservation exactly once.
 *
 * The index by id is 1,024 small hash tables, the shards, which grow one by one. No insertion then
 * moves more than a thousandth of the entries, where one big table would stop the loop to grow.
 */
#ifndef DAEMON_LEDGER_RESERVATION_TABLE_H
#define DAEMON_LEDGER_RESERVATION_TABLE_H

#include <sodium/crypto_shorthash.h>

#include "daemon/ledger/reservation.h"

#define TABLE_SHARD_BITS 10
/* Lookups that are begun together: more than a processor has cache misses under way. */
#define PREFETCH_IDS 32

struct shard {
    struct bucket *buckets;
    uint32_t mask;
    uint32_t used;
};

struct reservation_table {
    size_t count;
    size_t bytes;               /* of the reservations, by reservation_size() */
    struct reservation **slots; /* NULL where one is vacant */
    size_t n_slots;
    size_t slots_capacity;
    uint32_t *vacant;
    size_t n_vacant;
    size_t vacant_capacity;
    unsigned char key[crypto_shorthash_KEYBYTES];
    struct shard shards[1 << TABLE_SHARD_BITS];
};

void reservations_init(struct reservation_table *table);

/* Frees the reservations too. */
void reservations_clear(struct reservation_table *table);

struct reservation *reservations_find(const struct reservation_table *table, struct wire_str id);

/* Starts loading into the cache what finding up to PREFETCH_IDS ids will need. */
void reservations_prefetch(const struct reservation_table *table, const struct wire_str *ids,
                           size_t n);

/* Adds if `old` is NULL, removes if `new` is, else replaces under the same id. Frees nothing. */
void reservations_replace(struct reservation_table *table, const struct reservation *old,
                          struct reservation *new);

/* For up to PREFETCH_IDS ids in turn: moves what is held to olds[i], and holds news[i] if any. */
void reservations_assign(struct reservation_table *table, const struct wire_str *ids,
                         struct reservation *const *news, struct reservation **olds, size_t n);

#endif
