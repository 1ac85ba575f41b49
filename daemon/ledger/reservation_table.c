#include "daemon/ledger/reservation_table.h"

#include <sodium/randombytes.h>
#include <stdlib.h>

#include "lib/base/memory.h"

#define FIRST_BUCKETS 8 /* one cache line */

/* The top bits of a hash choose the shard, and the low ones the bucket. Probing is linear. */
struct bucket {
    uint32_t hash;
    uint32_t entry; /* the slot plus 1; 0 if the bucket is empty */
};

/* SipHash under a random key, so that nobody can choose ids that collide. */
static uint32_t hash_id(const struct reservation_table *table, struct wire_str id)
{
    uint64_t hash;

    crypto_shorthash((unsigned char *)&hash, (const unsigned char *)id.data, id.length, table->key);
    return (uint32_t)hash;
}

static size_t shard_of(uint32_t hash)
{
    return hash >> (32 - TABLE_SHARD_BITS);
}

static void shard_init(struct shard *shard, uint32_t n_buckets)
{
    *shard = (struct shard){xcalloc(n_buckets, sizeof *shard->buckets), n_buckets - 1, 0};
}

static void shard_place(struct shard *shard, struct bucket bucket)
{
    uint32_t i = bucket.hash & shard->mask;

    while (shard->buckets[i].entry)
        i = (i + 1) & shard->mask;
    shard->buckets[i] = bucket;
    shard->used++;
}

static void shard_grow(struct shard *shard)
{
    struct shard old = *shard;

    shard_init(shard, 2 * (old.mask + 1));
    for (uint32_t i = 0; i <= old.mask; i++) {
        if (old.buckets[i].entry)
            shard_place(shard, old.buckets[i]);
    }
    free(old.buckets);
}

/* Later entries move back into the hole, so no tombstones pile up under churn. */
static void shard_remove(struct shard *shard, struct bucket bucket)
{
    uint32_t mask = shard->mask;
    uint32_t hole = bucket.hash & mask;

    while (shard->buckets[hole].entry != bucket.entry)
        hole = (hole + 1) & mask;
    for (uint32_t i = (hole + 1) & mask; shard->buckets[i].entry; i = (i + 1) & mask) {
        if (((i - shard->buckets[i].hash) & mask) >= ((i - hole) & mask)) {
            shard->buckets[hole] = shard->buckets[i];
            hole = i;
        }
    }
    shard->buckets[hole].entry = 0;
    shard->used--;
}

void reservations_init(struct reservation_table *table)
{
    *table = (struct reservation_table){0};
    randombytes_buf(table->key, sizeof table->key);
    for (size_t i = 0; i < COUNT_OF(table->shards); i++)
        shard_init(&table->shards[i], FIRST_BUCKETS);
}

void reservations_clear(struct reservation_table *table)
{
    for (size_t slot = 0; slot < table->n_slots; slot++)
        free(table->slots[slot]);
    for (size_t i = 0; i < COUNT_OF(table->shards); i++)
        free(table->shards[i].buckets);
    free(table->slots);
    free(table->vacant);
}

static struct reservation *find(const struct reservation_table *table, struct wire_str id,
                                uint32_t hash)
{
    const struct shard *shard = &table->shards[shard_of(hash)];

    for (uint32_t i = hash & shard->mask; shard->buckets[i].entry; i = (i + 1) & shard->mask) {
        if (shard->buckets[i].hash != hash)
            continue;
        struct reservation *reservation = table->slots[shard->buckets[i].entry - 1];
        if (wire_str_equal(reservation_id(reservation), id))
            return reservation;
    }
    return NULL;
}

struct reservation *reservations_find(const struct reservation_table *table, struct wire_str id)
{
    return find(table, id, hash_id(table, id));
}

/* The place in `slots` of the first reservation with this hash, or NULL. */
static struct reservation *const *likely_slot(const struct reservation_table *table, uint32_t hash)
{
    const struct shard *shard = &table->shards[shard_of(hash)];

    for (uint32_t i = hash & shard->mask; shard->buckets[i].entry; i = (i + 1) & shard->mask) {
        if (shard->buckets[i].hash == hash)
            return &table->slots[shard->buckets[i].entry - 1];
    }
    return NULL;
}

static void fetch(const struct reservation_table *table, const struct wire_str *ids, size_t n,
                  uint32_t *hashes)
{
    struct reservation *const *slots[PREFETCH_IDS];

    for (size_t i = 0; i < n; i++) {
        hashes[i] = hash_id(table, ids[i]);
        const struct shard *shard = &table->shards[shard_of(hashes[i])];
        __builtin_prefetch(&shard->buckets[hashes[i] & shard->mask]);
    }
    for (size_t i = 0; i < n; i++) {
        slots[i] = likely_slot(table, hashes[i]);
        __builtin_prefetch(slots[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (slots[i])
            __builtin_prefetch(*slots[i]);
    }
}

void reservations_prefetch(const struct reservation_table *table, const struct wire_str *ids,
                           size_t n)
{
    uint32_t hashes[PREFETCH_IDS];

    fetch(table, ids, n, hashes);
}

/* The slot vacated last is taken first, so undoing a release puts the reservation where it was. */
static uint32_t take_slot(struct reservation_table *table)
{
    if (table->n_vacant > 0)
        return table->vacant[--table->n_vacant];
    table->slots =
        xgrow(table->slots, table->n_slots, &table->slots_capacity, sizeof(struct reservation *));
    return (uint32_t)table->n_slots++;
}

static void add(struct reservation_table *table, struct reservation *new, uint32_t hash)
{
    new->hash = hash;
    new->slot = take_slot(table);
    table->slots[new->slot] = new;
    table->count++;
    table->bytes += reservation_size(new);

    struct shard *shard = &table->shards[shard_of(new->hash)];
    if (shard->used >= shard->mask - shard->mask / 4)
        shard_grow(shard);
    shard_place(shard, (struct bucket){new->hash, new->slot + 1});
}

static void drop(struct reservation_table *table, const struct reservation *old)
{
    shard_remove(&table->shards[shard_of(old->hash)], (struct bucket){old->hash, old->slot + 1});
    table->slots[old->slot] = NULL;
    table->count--;
    table->bytes -= reservation_size(old);
    table->vacant =
        xgrow(table->vacant, table->n_vacant, &table->vacant_capacity, sizeof *table->vacant);
    table->vacant[table->n_vacant++] = old->slot;
}

void reservations_replace(struct reservation_table *table, const struct reservation *old,
                          struct reservation *new)
{
    if (old && new) {
        new->hash = old->hash;
        new->slot = old->slot;
        table->bytes += reservation_size(new) - reservation_size(old);
        table->slots[new->slot] = new;
    } else if (new) {
        add(table, new, hash_id(table, reservation_id(new)));
    } else if (old) {
        drop(table, old);
    }
}

void reservations_assign(struct reservation_table *table, const struct wire_str *ids,
                         struct reservation *const *news, struct reservation **olds, size_t n)
{
    uint32_t hashes[PREFETCH_IDS];

    fetch(table, ids, n, hashes);
    for (size_t i = 0; i < n; i++) {
        struct reservation *old = find(table, ids[i], hashes[i]);
        if (old)
            reservations_replace(table, old, news[i]);
        else if (news[i])
            add(table, news[i], hashes[i]);
        olds[i] = old;
    }
}
