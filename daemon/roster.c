#include "daemon/roster.h"

#include <stdlib.h>

#include "lib/base/memory.h"

#define FIRST_BUCKETS 8

/* The top bits of a hash choose the shard, and the low ones the bucket. Probing is linear. */
struct bucket {
    uint32_t hash;
    uint32_t entry; /* the slot plus 1; 0 if the bucket is empty */
};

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
    *roster = (struct roster){.key = hash_key_random()};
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

struct reservation *roster_find(const struct roster *roster, struct wire_str id)
{
    uint32_t hash = hash_str(&roster->key, id);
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

/* The slot vacated last is taken first, so undoing a release puts the reservation where it was. */
static uint32_t take_slot(struct roster *roster)
{
    if (roster->n_vacant > 0)
        return roster->vacant[--roster->n_vacant];
    roster->slots = xgrow(roster->slots, roster->n_slots, &roster->slots_capacity,
                          sizeof(struct reservation *));
    return (uint32_t)roster->n_slots++;
}

static void add(struct roster *roster, struct reservation *new)
{
    new->hash = hash_str(&roster->key, reservation_id(new));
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
        add(roster, new);
    } else if (old) {
        drop(roster, old);
    }
}
