#include "daemon/ledger/numbering.h"

#include <stdlib.h>
#include <xxhash.h>

#include "lib/base/memory.h"

/* Only the operator adds names, so the hash needs no secret key. */
static uint16_t *bucket_for(const struct numbering *names, struct wire_str name)
{
    size_t i = XXH3_64bits(name.data, name.length) & names->mask;

    while (names->buckets[i] != NO_ID && !wire_str_equal(names->by_id[names->buckets[i]], name))
        i = (i + 1) & names->mask;
    return &names->buckets[i];
}

static void add(struct numbering *names, const char *name, uint16_t id)
{
    names->by_id[id] = wire_str_of(name);
    *bucket_for(names, names->by_id[id]) = id;
}

void numbering_init(struct numbering *names, const struct numbering *before, size_t n,
                    const char *const *list, uint16_t *ids)
{
    size_t n_buckets = 8;
    uint16_t unused = 0;

    while (n_buckets < 4 * n)
        n_buckets *= 2;
    names->n_ids = before && before->n_ids > n ? before->n_ids : n;
    names->by_id = xcalloc(names->n_ids, sizeof *names->by_id);
    names->buckets = xcalloc(n_buckets, sizeof *names->buckets);
    names->mask = n_buckets - 1;
    for (size_t i = 0; i < n_buckets; i++)
        names->buckets[i] = NO_ID;

    for (size_t i = 0; i < n; i++) {
        ids[i] = before ? numbering_find(before, wire_str_of(list[i])) : NO_ID;
        if (ids[i] != NO_ID)
            add(names, list[i], ids[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (ids[i] != NO_ID)
            continue;
        while (names->by_id[unused].data)
            unused++;
        ids[i] = unused;
        add(names, list[i], unused);
    }
}

void numbering_clear(struct numbering *names)
{
    free(names->by_id);
    free(names->buckets);
}

uint16_t numbering_find(const struct numbering *names, struct wire_str name)
{
    return *bucket_for(names, name);
}
