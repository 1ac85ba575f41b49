#include "lib/config/tree.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/config/events.h"

/* Long text takes longer to compare, so each run of this many bytes counts as one more value. */
#define BYTES_PER_VALUE 64

struct anchor {
    const char *name;
    struct node node;
    bool complete; /* false while its own content is being read */
};

struct builder {
    struct tree *tree;
    struct events events;
    void *anchors; /* for tsearch() */
    size_t values; /* so far, with aliases written out */
    unsigned depth;
    struct error *error;
};

static bool read_node(struct builder *builder, const struct place *place, struct node *node);

/* Hands a block of memory to the tree. */
static void *keep(struct builder *builder, void *block)
{
    struct tree *tree = builder->tree;

    tree->blocks = xgrow(tree->blocks, tree->n_blocks, &tree->capacity, sizeof *tree->blocks);
    return tree->blocks[tree->n_blocks++] = block;
}

static bool advance(struct builder *builder, const struct place *inside)
{
    return events_next(&builder->events, inside, builder->error);
}

static yaml_event_type_t current(const struct builder *builder)
{
    return builder->events.current.type;
}

static bool count_against_limits(struct builder *builder, const struct place *place,
                                 const struct node *node)
{
    builder->values += node->weight;
    if (builder->values > TREE_MAX_VALUES)
        return fail_at(builder->error, place,
                       "the file is too large with its aliases written out; keep within the limit "
                       "of %d keys and values",
                       TREE_MAX_VALUES);
    if (builder->depth + node->height > TREE_MAX_DEPTH)
        return fail_at(builder->error, place,
                       "nested too deeply; keep within the limit of %d levels", TREE_MAX_DEPTH);
    return true;
}

static void count_child(struct node *parent, const struct node *child)
{
    parent->weight += child->weight;
    if (parent->height <= child->height)
        parent->height = child->height + 1;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct anchor *)a)->name, ((const struct anchor *)b)->name);
}

/* As YAML has it, an anchor replaces an earlier one of the same name. */
static struct anchor *define_anchor(struct builder *builder, const char *name)
{
    struct anchor *anchor = keep(builder, xcalloc(1, sizeof *anchor));

    anchor->name = keep(builder, xstrdup(name));
    struct anchor **slot = tsearch(anchor, &builder->anchors, by_name);
    if (!slot)
        out_of_memory();
    return *slot = anchor;
}

static bool read_alias(struct builder *builder, const struct place *place, struct node *node)
{
    const char *name = (const char *)builder->events.current.data.alias.anchor;
    struct anchor **slot = tfind(&(struct anchor){.name = name}, &builder->anchors, by_name);

    if (!slot)
        return fail_at(builder->error, place,
                       "the alias *%s has no anchor; write &%s on a value further up",
                       shown(name).text, shown(name).text);
    if (!(*slot)->complete)
        return fail_at(builder->error, place,
                       "the alias *%s is inside its own anchor, which makes a cycle; refer to a "
                       "value that has ended",
                       shown(name).text);
    *node = (*slot)->node;
    node->at = place->at;
    return count_against_limits(builder, place, node);
}

static bool check_text(const char *text, size_t length, bool plain, const struct place *place,
                       struct error *error)
{
    if (length > TREE_MAX_TEXT)
        return fail_at(error, place, "the text is too long; keep within the limit of %d bytes",
                       TREE_MAX_TEXT);
    if (strlen(text) < length)
        return fail_at(error, place, "'%s' holds a NUL character; remove it",
                       shown_bytes(text, length).text);
    if (strstr(text, INPUT_BAD_BYTE))
        return fail_at(error, place, "'%s' holds a byte that is not UTF-8; save the file as UTF-8",
                       shown(text).text);
    if (plain && (strstr(text, "\u00a0") == text || strstr(text, ":\u00a0")))
        return fail_at(error, place,
                       "'%s' has a no-break space where YAML needs a plain one; replace it",
                       shown(text).text);
    return true;
}

static bool read_scalar(struct builder *builder, const struct place *place, struct node *node)
{
    const yaml_event_t *event = &builder->events.current;
    const char *text = (const char *)event->data.scalar.value;
    size_t length = event->data.scalar.length;
    bool plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;

    if (!check_text(text, length, plain, place, builder->error))
        return false;
    *node = (struct node){.kind = NODE_SCALAR, .at = place->at, .plain = plain};
    node->text = keep(builder, xstrdup(text));
    node->weight = 1 + (uint32_t)(length / BYTES_PER_VALUE);
    return count_against_limits(builder, place, node);
}

static bool read_list(struct builder *builder, const struct place *place, struct node *list)
{
    struct node *items = NULL;
    size_t capacity = 0;
    bool ok;

    while ((ok = advance(builder, place)) && current(builder) != YAML_SEQUENCE_END_EVENT) {
        struct place item = place_of_item(place, list->n, place->at);
        items = xgrow(items, list->n, &capacity, sizeof *items);
        ok = read_node(builder, &item, &items[list->n]);
        if (!ok)
            break;
        count_child(list, &items[list->n++]);
    }
    list->items = keep(builder, xreallocarray(items, list->n, sizeof *items));
    return ok;
}

struct merge_entry {
    struct pair pair;
    uint32_t order;
    bool merged, dropped;
};

/* The pairs of one map as they are read: its own, and those that `<<` brings in. */
struct merge {
    size_t n, capacity;
    struct merge_entry *entries;
};

static struct merge_entry *merge_append(struct merge *merge, const struct pair *pair, bool merged)
{
    merge->entries = xgrow(merge->entries, merge->n, &merge->capacity, sizeof *merge->entries);
    struct merge_entry *entry = &merge->entries[merge->n];
    *entry = (struct merge_entry){.pair = *pair, .order = (uint32_t)merge->n++, .merged = merged};
    return entry;
}

/* Adds a pair as it is written. If its key is `<<`, adds the pairs of the maps that it gives. */
static bool merge_add(struct merge *merge, const struct pair *pair, const struct place *map,
                      struct error *error)
{
    struct merge_entry *entry = merge_append(merge, pair, false);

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
            merge_append(merge, &sources[i].pairs[j], true);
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

/*
 * Fills `pairs`, which has room for merge->n, with one pair for each key. A map's own key beats
 * a merged one, and an earlier merge beats a later. Fails if the map itself repeats a key.
 */
static bool merge_finish(struct merge *merge, const struct place *map, struct pair *pairs,
                         uint32_t *n, struct error *error)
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

static bool read_pair(struct builder *builder, const struct place *map, struct merge *merge)
{
    struct pair pair;

    if (!read_node(builder, map, &pair.key))
        return false;
    if (pair.key.kind != NODE_SCALAR) {
        struct place place = *map;
        place.at = pair.key.at;
        return fail_at(builder->error, &place,
                       "a key cannot be a list or a map; write a name, in quotes if need be");
    }
    struct place place = place_of_key(map, pair.key.text, pair.key.at);
    if (merge->n >= TREE_MAX_KEYS)
        return fail_at(builder->error, &place,
                       "too many keys in one map; keep within the limit of %d", TREE_MAX_KEYS);
    return advance(builder, &place) && read_node(builder, &place, &pair.value) &&
           merge_add(merge, &pair, map, builder->error);
}

static bool read_pairs(struct builder *builder, const struct place *map, struct merge *merge)
{
    while (advance(builder, map)) {
        if (current(builder) == YAML_MAPPING_END_EVENT)
            return true;
        if (!read_pair(builder, map, merge))
            break;
    }
    return false;
}

static bool read_map(struct builder *builder, const struct place *place, struct node *map)
{
    struct merge merge = {0};

    bool ok = read_pairs(builder, place, &merge);
    struct pair *pairs = xcalloc(merge.n, sizeof *pairs);
    ok = ok && merge_finish(&merge, place, pairs, &map->n, builder->error);
    free(merge.entries);

    for (size_t i = 0; i < map->n; i++) {
        count_child(map, &pairs[i].key);
        count_child(map, &pairs[i].value);
    }
    map->pairs = keep(builder, xreallocarray(pairs, map->n, sizeof *pairs));
    return ok;
}

static bool read_collection(struct builder *builder, const struct place *place, struct node *node)
{
    bool is_list = current(builder) == YAML_SEQUENCE_START_EVENT;

    *node = (struct node){
        .kind = is_list ? NODE_LIST : NODE_MAP, .at = place->at, .weight = 1, .height = 1};
    if (!count_against_limits(builder, place, node))
        return false;
    builder->depth++;
    bool ok = is_list ? read_list(builder, place, node) : read_map(builder, place, node);
    builder->depth--;
    return ok;
}

struct properties {
    const yaml_char_t *anchor, *tag;
};

static struct properties properties_of(const yaml_event_t *e)
{
    if (e->type == YAML_SCALAR_EVENT)
        return (struct properties){e->data.scalar.anchor, e->data.scalar.tag};
    if (e->type == YAML_SEQUENCE_START_EVENT)
        return (struct properties){e->data.sequence_start.anchor, e->data.sequence_start.tag};
    return (struct properties){e->data.mapping_start.anchor, e->data.mapping_start.tag};
}

/* Tags such as !!str change nothing here. Others, such as !include, are refused. */
static bool tag_is_harmless(const char *tag)
{
    return !tag || strcmp(tag, "!") == 0 || strstr(tag, "tag:yaml.org,2002:") == tag;
}

/* Reads the node that starts at the current event, and stops on its last event. */
static bool read_node(struct builder *builder, const struct place *place, struct node *node)
{
    struct place here = *place;

    here.at = events_position(&builder->events);
    if (current(builder) == YAML_ALIAS_EVENT)
        return read_alias(builder, &here, node);

    struct properties properties = properties_of(&builder->events.current);
    const char *name = (const char *)properties.anchor, *tag = (const char *)properties.tag;
    if (!tag_is_harmless(tag))
        return fail_at(builder->error, &here, "the tag %s is not supported; write the value itself",
                       shown(tag).text);

    struct anchor *anchor = name ? define_anchor(builder, name) : NULL;
    bool ok = current(builder) == YAML_SCALAR_EVENT ? read_scalar(builder, &here, node)
                                                    : read_collection(builder, &here, node);
    if (ok && anchor) {
        anchor->node = *node;
        anchor->complete = true;
    }
    return ok;
}

/* An empty document, as a stray `---` makes, is passed over. */
static bool read_documents(struct builder *builder, const struct place *file)
{
    struct node *root = &builder->tree->root;

    while (advance(builder, file)) {
        if (current(builder) == YAML_STREAM_END_EVENT)
            return true;
        if (current(builder) != YAML_DOCUMENT_START_EVENT)
            continue;

        struct place start = place_of_file(file->file, events_position(&builder->events));
        struct node document;
        if (!advance(builder, file) || !read_node(builder, file, &document))
            return false;
        if (node_is_null(&document))
            continue;
        if (!node_is_null(root))
            return fail_at(builder->error, &start,
                           "a second YAML document starts here; remove the --- and join the two");
        *root = document;
    }
    return false;
}

static void leave_to_tree(void *anchor)
{
    (void)anchor;
}

bool tree_parse(struct tree *tree, const char *file, const struct input *text, struct error *error)
{
    struct builder builder = {.tree = tree, .error = error};
    struct place place = place_of_file(file, (struct position){1, 1});

    *tree = (struct tree){.root = {.kind = NODE_SCALAR, .at = place.at, .plain = true, .text = ""}};
    bool ok = events_open(&builder.events, text, &place, error) && read_documents(&builder, &place);
    events_close(&builder.events);
    tdestroy(builder.anchors, leave_to_tree);
    return ok;
}

void tree_clear(struct tree *tree)
{
    for (size_t i = 0; i < tree->n_blocks; i++)
        free(tree->blocks[i]);
    free(tree->blocks);
    *tree = (struct tree){0};
}

bool node_is_null(const struct node *node)
{
    static const char *const spellings[] = {"", "~", "null", "Null", "NULL"};

    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        if (node->kind == NODE_SCALAR && node->plain && strcmp(node->text, spellings[i]) == 0)
            return true;
    return false;
}
