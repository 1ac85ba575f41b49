/* The keys `packet` and `batch`, each of which is one value or a mix of values with shares. */
#include "lib/config/models.h"

#include "lib/base/text.h"
#include "lib/model/sizes.h"

/* A `share` here is a relative weight. Within these bounds, their sum and ratios stay finite. */
#define WEIGHT_MIN 1e-15
#define WEIGHT_MAX 1e15
#define BATCH_MAX 10000 /* packets in one arrival */

struct mix_kind {
    const char *key; /* of the value, in an item of a list */
    const char *item;
    bool (*read)(struct field field, double *value);
};

static bool read_weight(struct field field, double *weight)
{
    if (!field_number(field, "a share such as 0.4", weight))
        return false;
    if (*weight == 0 || (*weight >= WEIGHT_MIN && *weight <= WEIGHT_MAX))
        return true;
    return refuse(field, "%s is %s; write 0, or a share from %g to %g",
                  shown(field.node->text).text, *weight < 0 ? "negative" : "out of range",
                  WEIGHT_MIN, WEIGHT_MAX);
}

static bool read_entry(const struct field *mix, size_t index, const struct mix_kind *kind,
                       struct weighted_size *entry)
{
    if (mix->node->kind == NODE_MAP) {
        struct field key = field_key(mix, index);
        key.node = &mix->node->pairs[index].key;
        return kind->read(key, &entry->bits) && read_weight(field_pair(mix, index), &entry->weight);
    }

    struct field item = field_item(mix, index);
    const char *const *keys = KEYS(kind->key, "share");
    return field_is_map(item, kind->item) && field_check_keys(&item, &keys, 1) &&
           kind->read(field_get(&item, kind->key), &entry->bits) &&
           read_weight(field_get(&item, "share"), &entry->weight);
}

/* Each value is multiplied by `unit` to give bits: 1 for a size, and the packet for a batch. */
static bool read_mix(struct field field, const struct mix_kind *kind, double unit,
                     struct arrivals *arrivals)
{
    struct weighted_size entries[ARRIVALS_MAX_SIZES] = {{.weight = 1}};
    size_t n = 0;

    if (!field.node || field.node->kind == NODE_SCALAR) {
        if (!kind->read(field, &entries[n++].bits))
            return false;
    } else if (field.node->n > ARRIVALS_MAX_SIZES) {
        return refuse(field, "the mix has %u entries; keep to %d, by rounding sizes up",
                      field.node->n, ARRIVALS_MAX_SIZES);
    } else {
        for (size_t i = 0; i < field.node->n; i++) {
            if (!read_entry(&field, i, kind, &entries[n]))
                return false;
            n += entries[n].weight > 0;
        }
    }
    if (n == 0)
        return refuse(field, "nothing in the mix has a share above 0; list %s", kind->item);
    for (size_t i = 0; i < n; i++)
        entries[i].bits *= unit;
    sizes_set(arrivals, entries, n);
    return true;
}

bool read_packet_sizes(struct field field, struct arrivals *arrivals)
{
    static const struct mix_kind kind = {
        "size", "a size and its share, such as {size: 64B, share: 0.6}", field_size};

    return read_mix(field, &kind, 1, arrivals);
}

static bool read_batch_length(struct field field, double *packets)
{
    uint64_t count;

    if (!field_count(field, 1, BATCH_MAX, &count))
        return false;
    *packets = (double)count;
    return true;
}

bool read_batches(struct field field, struct arrivals *arrivals)
{
    static const struct mix_kind kind = {
        "packets", "a length and its share, such as {packets: 4, share: 0.6}", read_batch_length};
    double cell = arrivals->packet;

    if (!field.node)
        return true;
    if (!read_mix(field, &kind, cell, arrivals))
        return false;
    arrivals->cell = sizes_largest(arrivals) > cell ? cell : 0;
    return true;
}
