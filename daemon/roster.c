#include "daemon/roster.h"

#include <sodium/randombytes.h>
#include <stdlib.h>

#include "lib/base/memory.h"

#define FIRST_BUCKETS 8

/* The top bits of a hash choose the shard, and the low ones the bucket. Probing is linear. */
struct bucket {
    uint32_t hash;
    uint32_t entry; /* the slot plus 1; 0 if the bucket is empty */
};

/* SipHash under a random key, so that nobody can choose ids that collide. */
static uint32_t hash_id(const struct roster *roster, struct wire_str id)
{
    uint64_t hash;

    crypto_shorthash((unsigned char *)&hash, (const unsigned char *)id.data, id.length,
                     roster->key);
    return (uint32_t)hash;
}

static size_t shard_of(uint32_t hash)
{
    return hash >> (32 - ROSTER_SHARD_BITS);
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

void roster_init(struct roster *roster)
{
    *roster = (struct roster){0};
    randombytes_buf(roster->key, sizeof roster->key);
    for (size_t i = 0; i < COUNT_OF(roster->shards); i++)
        shard_init(&roster->shards[i], FIRST_BUCKETS);
}

void roster_clear(struct roster *roster)
{
    for (size_t slot = 0; slot < roster->n_slots; slot++)
        free(roster->slots[slot]);
    for (size_t i = 0; i < COUNT_OF(roster->shards); i++)
        free(roster->shards[i].buckets);
    free(roster->slots);
    free(roster->vacant);
}

static struct reservation *find(const struct roster *roster, struct wire_str id, uint32_t hash)
{
    const struct shard *shard = &roster->shards[shard_of(hash)];

    for (uint32_t i = hash & shard->mask; shard->buckets[i].entry; i = (i + 1) & shard->mask) {
        if (shard->buckets[i].hash != hash)
            continue;
        struct reservation *reservation = roster->slots[shard->buckets[i].entry - 1];
        if (wire_str_equal(reservation_id(reservation), id))
            return reservation;
    }
    return NULL;
}

struct reservation *roster_find(const struct roster *roster, struct wire_str id)
{
    return find(roster, id, hash_id(roster, id));
}

/* The place in `slots` of the first reservation with this hash, or NULL. */
static struct reservation *const *likely_slot(const struct roster *roster, uint32_t hash)
{
    const struct shard *shard = &roster->shards[shard_of(hash)];

    for (uint32_t i = hash & shard->mask; shard->buckets[i].entry; i = (i + 1) & shard->mask) {
        if (shard->buckets[i].hash == hash)
            return &roster->slots[shard->buckets[i].entry - 1];
    }
    return NULL;
}

static void fetch(const struct roster *roster, const struct wire_str *ids, size_t n,
                  uint32_t *hashes)
{
    struct reservation *const *slots[ROSTER_LOOKAHEAD];

    for (size_t i = 0; i < n; i++) {
        hashes[i] = hash_id(roster, ids[i]);
        const struct shard *shard = &roster->shards[shard_of(hashes[i])];
        __builtin_prefetch(&shard->buckets[hashes[i] & shard->mask]);
    }
    for (size_t i = 0; i < n; i++) {
        slots[i] = likely_slot(roster, hashes[i]);
        __builtin_prefetch(slots[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (slots[i])
            __builtin_prefetch(*slots[i]);
    }
}

void roster_expect(const struct roster *roster, const struct wire_str *ids, size_t n)
{
    uint32_t hashes[ROSTER_LOOKAHEAD];

    fetch(roster, ids, n, hashes);
}

/* The slot vacated last is taken first, so undoing a release puts the reservation where it was. */
static uint32_t take_slot(struct roster *roster)
{
    if (roster->n_vacant > 0)
        return roster->vacant[--roster->n_vacant];
    roster->slots = xgrow(roster->slots, roster->n_slots, &roster->slots_capacity,
                          sizeof(struct reservation *));
    return (uint32_t)roster->n_slots++;
}

static void add(struct roster *roster, struct reservation *new, uint32_t hash)
{
    new->hash = hash;
    new->slot = take_slot(roster);
    roster->slots[new->slot] = new;
    roster->count++;

    struct shard *shard = &roster->shards[shard_of(new->hash)];
    if (shard->used >= shard->mask - shard->mask / 4)
        shard_grow(shard);
    shard_place(shard, (struct bucket){new->hash, new->slot + 1});
}

static void drop(struct roster *roster, const struct reservation *old)
{
    shard_remove(&roster->shards[shard_of(old->hash)], (struct bucket){old->hash, old->slot + 1});
    roster->slots[old->slot] = NULL;
    roster->count--;
    roster->vacant =
        xgrow(roster->vacant, roster->n_vacant, &roster->vacant_capacity, sizeof *roster->vacant);
    roster->vacant[roster->n_vacant++] = old->slot;
}

void roster_replace(struct roster *roster, const struct reservation *old, struct reservation *new)
{
    if (old && new) {
        new->hash = old->hash;
        new->slot = old->slot;
        roster->slots[new->slot] = new;
    } else if (new) {
        add(roster, new, hash_id(roster, reservation_id(new)));
    } else if (old) {
        drop(roster, old);
    }
}

void roster_assign(struct roster *roster, const struct wire_str *ids, struct reservation **news,
                   size_t n)
{
    uint32_t hashes[ROSTER_LOOKAHEAD];

    fetch(roster, ids, n, hashes);
    for (size_t i = 0; i < n; i++) {
        struct reservation *old = find(roster, ids[i], hashes[i]);
        if (old)
            roster_replace(roster, old, news[i]);
        else if (news[i])
            add(roster, news[i], hashes[i]);
        free(old);
    }
}
