#include "lib/config/merge.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

struct merge_entry {
    struct pair pair;
    uint32_t order;
    bool merged, dropped;
};

static struct merge_entry *append(struct merge *merge, const struct pair *pair, bool merged)
{
    merge->entries = xgrow(merge->entries, merge->n, &merge->capacity, sizeof *merge->entries);
    struct merge_entry *entry = &merge->entries[merge->n];
    *entry = (struct merge_entry){.pair = *pair, .order = (uint32_t)merge->n++, .merged = merged};
    return entry;
}

bool merge_add(struct merge *merge, const struct pair *pair, const struct place *map,
               struct error *error)
{
    struct merge_entry *entry = append(merge, pair, false);

    if (!pair->key.plain || strcmp(pair->key.text, "<<") != 0)
        return true;
    entry->dropped = true; /* it is there only so that a second `<<` is noticed */

    bool several = pair->value.kind == NODE_LIST;
    const struct node *sources = several ? pair->value.items : &pair->value;
    for (size_t i = 0; i < (several ? pair->value.n : 1); i++) {
        struct place place = place_of_key(map, "<<", sources[i].at);
        if (sources[i].kind != NODE_MAP)
            return fail_at(error, &place,
                           "only keys with values can be merged; write <<: *anchor or "
                           "<<: [*first, *second]");
        for (size_t j = 0; j < sources[i].n; j++)
            append(merge, &sources[i].pairs[j], true);
    }
    return true;
}

static int by_order(const void *left, const void *right)
{
    const struct merge_entry *a = left, *b = right;
    return (a->order > b->order) - (a->order < b->order);
}

/* Among equal keys, the one that wins comes first. */
static int by_key(const void *left, const void *right)
{
    const struct merge_entry *a = left, *b = right;
    int difference = strcmp(a->pair.key.text, b->pair.key.text);

    if (difference)
        return difference;
    return a->merged != b->merged ? a->merged - b->merged : by_order(a, b);
}

static bool refuse_repeat(const struct merge_entry *first, const struct merge_entry *again,
                          const struct place *map, struct error *error)
{
    struct place place = place_of_key(map, again->pair.key.text, again->pair.key.at);

    return fail_at(error, &place, "repeated key, first given on line %u; %s",
                   first->pair.key.at.line,
                   first->dropped ? "write <<: [*first, *second]" : "remove or rename one");
}

bool merge_finish(struct merge *merge, const struct place *map, struct pair *pairs, uint32_t *n,
                  struct error *error)
{
    struct merge_entry *entries = merge->entries;

    *n = 0;
    if (merge->n == 0)
        return true;
    qsort(entries, merge->n, sizeof *entries, by_key);
    for (size_t i = 1; i < merge->n; i++) {
        if (strcmp(entries[i - 1].pair.key.text, entries[i].pair.key.text) != 0)
            continue;
        if (!entries[i].merged)
            return refuse_repeat(&entries[i - 1], &entries[i], map, error);
        entries[i].dropped = true;
    }

    qsort(entries, merge->n, sizeof *entries, by_order);
    for (size_t i = 0; i < merge->n; i++)
        if (!entries[i].dropped)
            pairs[(*n)++] = entries[i].pair;
    return true;
}
