#include "daemon/ledger/owners.h"

#include <math.h>
#include <search.h>
#include <stdlib.h>

#include "lib/base/memory.h"

#define OWNER_BYTES (sizeof(struct owner) + 96) /* with its node, its slot and malloc's headers */

/* Keeps a quota that is an exact sum of rates from being missed by rounding. */
#define RATE_TOLERANCE (1 + 1e-12)

struct owned_class {
    uint16_t class_id;
    uint64_t connections;
};

static int by_name(const void *left, const void *right)
{
    const struct wire_str *a = left, *b = right;

    return a->length != b->length ? (int)a->length - (int)b->length
                                  : memcmp(a->data, b->data, a->length);
}

const struct owner *owners_find(const struct owners *owners, struct wire_str name)
{
    if (owners->last_used && wire_str_equal(owners->last_used->name, name))
        return owners->last_used;
    struct owner *const *found = tfind(&name, &owners->tree, by_name);
    return found ? *found : NULL;
}

static struct owner *add_owner(struct owners *owners, struct wire_str name)
{
    struct owner *owner = xcalloc(1, sizeof *owner + name.length);

    owner->name = (struct wire_str){memcpy(owner + 1, name.data, name.length), name.length};
    if (!tsearch(owner, &owners->tree, by_name))
        out_of_memory();
    owners->slots =
        xgrow(owners->slots, owners->n_slots, &owners->slots_capacity, sizeof(struct owner *));
    owner->slot = owners->n_vacant > 0 ? owners->vacant[--owners->n_vacant] : owners->n_slots++;
    owners->slots[owner->slot] = owner;
    owners->count++;
    memory_used[MEMORY_GROUPS] += OWNER_BYTES + name.length;
    return owner;
}

static void free_owner(void *context)
{
    struct owner *owner = context;

    memory_used[MEMORY_GROUPS] -=
        OWNER_BYTES + owner->name.length + owner->n_classes * sizeof *owner->classes;
    free(owner->classes);
    free(owner);
}

static void drop_owner(struct owners *owners, struct owner *owner)
{
    tdelete(owner, &owners->tree, by_name);
    owners->slots[owner->slot] = NULL;
    owners->vacant =
        xgrow(owners->vacant, owners->n_vacant, &owners->vacant_capacity, sizeof *owners->vacant);
    owners->vacant[owners->n_vacant++] = owner->slot;
    owners->count--;
    owners->last_used = NULL;
    free_owner(owner);
}

static void count_stream(struct owner *owner, uint16_t class_id, uint64_t rate, int64_t count)
{
    size_t i = 0;

    if (rate > 0) {
        owner->rates += (weight_t)count * rate;
        return;
    }
    while (i < owner->n_classes && owner->classes[i].class_id != class_id)
        i++;
    if (i == owner->n_classes) {
        owner->classes = xreallocarray(owner->classes, ++owner->n_classes, sizeof *owner->classes);
        owner->classes[i] = (struct owned_class){class_id, 0};
        memory_used[MEMORY_GROUPS] += sizeof *owner->classes;
    }
    owner->classes[i].connections += (uint64_t)count;
}

static void change(struct owners *owners, const struct reservation *reservation, int64_t sign)
{
    struct owner *owner = (struct owner *)owners_find(owners, reservation_owner(reservation));
    struct stream_cursor at;

    owners->last_used = owner = owner ? owner : add_owner(owners, reservation_owner(reservation));
    if (reservation->is_packed) {
        for (streams_begin(&at, reservation); streams_next(&at);)
            count_stream(owner, at.stream.class_id, at.stream.rate, sign * at.stream.count);
    } else {
        count_stream(owner, reservation->class_id, 0, sign * reservation->count);
    }
    owner->reservations += (uint64_t)sign;
    if (owner->reservations == 0)
        drop_owner(owners, owner);
}

void owners_add(struct owners *owners, const struct reservation *reservation)
{
    change(owners, reservation, 1);
}

void owners_remove(struct owners *owners, const struct reservation *reservation)
{
    change(owners, reservation, -1);
}

void owners_clear(struct owners *owners)
{
    tdestroy(owners->tree, free_owner);
    free(owners->slots);
    free(owners->vacant);
}

double owner_rate(const struct owner *owner, const struct network *network)
{
    double rate = owner ? (double)owner->rates : 0;

    for (size_t i = 0; owner && i < owner->n_classes; i++) {
        if (owner->classes[i].connections > 0)
            rate += (double)owner->classes[i].connections *
                    network->own_rates[owner->classes[i].class_id];
    }
    return rate;
}

double reservation_rate(const struct reservation *reservation, const struct network *network)
{
    struct stream_cursor at;
    double rate = 0;

    for (streams_begin(&at, reservation); streams_next(&at);)
        rate += stream_rate(&at.stream, network);
    return rate;
}

const struct owner_quota *owner_quota(const struct network *network, struct wire_str name)
{
    const struct owner_quota *named = config_find_owner(network->config, name.data, name.length);

    return named ? named : network->config->other_owners;
}

struct quota_left owner_quota_left(const struct owners *owners, const struct network *network,
                                   struct wire_str name, const struct reservation *old)
{
    const struct owner_quota *quota = owner_quota(network, name);

    if (!quota)
        return (struct quota_left){true, INFINITY};
    const struct owner *owner = owners_find(owners, name);
    bool replaces = old && wire_str_equal(reservation_owner(old), name);
    double freed = replaces ? reservation_rate(old, network) * RATE_TOLERANCE : 0;
    return (struct quota_left){
        replaces || (owner ? owner->reservations : 0) < quota->reservations,
        freed + fmax(quota->rate * RATE_TOLERANCE - owner_rate(owner, network), 0)};
}
