/* The `links` section. */
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/config/choices.h"
#include "lib/config/reader.h"

#define OVERFLOW_MIN 1e-300 /* near the least normal double */
#define EXAMPLE "{capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6}"

static bool read_overflow(struct field field, double *overflow)
{
    if (!field_number(field, "a probability such as 1e-6", overflow))
        return false;
    if (*overflow < OVERFLOW_MIN || *overflow >= 1)
        return refuse(field,
                      "'%s' is out of range; write a probability of at least %g and below 1, such "
                      "as 1e-6",
                      shown(field.node->text).text, OVERFLOW_MIN);
    return true;
}

static bool read_policy(struct field field, enum policy *policy)
{
    size_t index = POLICY_ADDITIVE;

    if (field.node && !field_word(field, policy_names, POLICY_COUNT, &index))
        return false;
    *policy = (enum policy)index;
    return true;
}

static bool read_class_name(const struct config *config, struct field field, size_t *index)
{
    /* Not field_text(), because a class may be called null. */
    if (field.node->kind != NODE_SCALAR)
        return refuse(field, "this is not a name; write the name of a class");

    const char *name = field.node->text;
    const struct name_entry *found = names_find(config->class_names, config->n_classes, name);
    if (found) {
        *index = found->index;
        return true;
    }
    struct choices choices = {.written = name};
    for (size_t i = 0; i < config->n_classes; i++)
        choices_offer(&choices, config->classes[i].name);
    return refuse(field, "there is no class '%s'; %s", shown(name).text,
                  choices_advice(&choices).text);
}

static bool read_class_list(const struct config *config, struct field list,
                            struct link_config *link)
{
    bool listed[CONFIG_MAX_CLASSES] = {false};

    if (!field_is_list(list, "a list of class names, such as [voice]"))
        return false;
    if (list.node->n == 0)
        return refuse(list, "the list is empty; name a class, or leave the key out for all");

    link->classes = xcalloc(list.node->n, sizeof *link->classes);
    for (size_t i = 0; i < list.node->n; i++) {
        struct field item = field_item(&list, i);
        size_t index;
        if (!read_class_name(config, item, &index))
            return false;
        if (listed[index])
            return refuse(item, "'%s' is listed twice; remove one", shown(item.node->text).text);
        listed[index] = true;
        link->classes[link->n_classes++] = index;
    }
    return true;
}

static bool read_link_classes(const struct config *config, struct field list,
                              struct link_config *link)
{
    if (list.node)
        return read_class_list(config, list, link);
    link->n_classes = config->n_classes;
    link->classes = xcalloc(link->n_classes, sizeof *link->classes);
    for (size_t i = 0; i < link->n_classes; i++)
        link->classes[i] = i;
    return true;
}

static bool read_background(const struct config *config, struct field field,
                            struct link_config *link)
{
    size_t index, place = 0;

    link->background = NO_BACKGROUND;
    if (!field.node)
        return true;
    if (!read_class_name(config, field, &index))
        return false;
    while (place < link->n_classes && link->classes[place] != index)
        place++;
    link->background = place;
    link->background_only = place == link->n_classes;
    if (link->background_only) {
        link->classes = xreallocarray(link->classes, ++link->n_classes, sizeof *link->classes);
        link->classes[place] = index;
    }
    return true;
}

/* Whether the class is all token buckets. One that is refitted is not: a fit may replace them. */
static bool is_policed(const struct class_config *class)
{
    const struct source *source = &class->source;

    for (size_t i = 0; i < source->n_parts; i++) {
        if (source->parts[i].arrivals.kind != ARRIVALS_BUCKET)
            return false;
    }
    return class->refit.frame_us == 0;
}

static bool read_link(const struct config *config, const struct field *entry,
                      struct link_config *link)
{
    const char *const *keys[] = {
        KEYS("capacity", "buffer", "overflow", "policy", "classes", "background", "shares")};
    struct link_spec *spec = &link->spec;

    bool read = field_is_map(*entry, "a link, such as " EXAMPLE) &&
                field_check_keys(entry, keys, COUNT_OF(keys)) &&
                field_rate(field_get(entry, "capacity"), &spec->capacity) &&
                field_buffer(field_get(entry, "buffer"), spec->capacity, &spec->buffer,
                             &link->buffer_is_time) &&
                read_overflow(field_get(entry, "overflow"), &spec->overflow) &&
                read_policy(field_get(entry, "policy"), &spec->policy) &&
                read_link_classes(config, field_get(entry, "classes"), link) &&
                read_background(config, field_get(entry, "background"), link) &&
                read_shares(config, field_get(entry, "shares"), link);

    spec->only_buckets = read;
    for (size_t i = 0; spec->only_buckets && i < link->n_classes; i++)
        spec->only_buckets = is_policed(&config->classes[link->classes[i]]);
    return read;
}

static int compare_specs(const void *a, const void *b)
{
    return link_spec_compare(&((const struct link_config *)a)->spec,
                             &((const struct link_config *)b)->spec);
}

/* The many-sources tables that the links need. Links with equal specs use the same tables. */
static size_t count_tables(const struct config *config)
{
    struct link_config *links = xmemdup(config->links, config->n_links * sizeof *links);
    size_t counted_for[CONFIG_MAX_CLASSES] = {0}, size = 0, tables = 0;

    qsort(links, config->n_links, sizeof *links, compare_specs);
    for (size_t i = 0; i < config->n_links; i++) {
        size += i == 0 || compare_specs(&links[i - 1], &links[i]) != 0;
        for (size_t j = 0; links[i].spec.policy == POLICY_MANY_SOURCES && j < links[i].n_classes;
             j++) {
            tables += counted_for[links[i].classes[j]] != size;
            counted_for[links[i].classes[j]] = size;
        }
    }
    free(links);
    return tables;
}

bool read_links(struct config *config, struct field section)
{
    size_t pairs = 0;

    if (!field_is_named_map(&section, CONFIG_MAX_LINKS, "uplink: " EXAMPLE))
        return false;
    config->n_links = section.node->n;
    config->links = xcalloc(config->n_links, sizeof *config->links);
    config->link_names = xcalloc(config->n_links, sizeof *config->link_names);

    for (size_t i = 0; i < config->n_links; i++) {
        struct field entry = field_pair(&section, i);
        struct link_config *link = &config->links[i];
        link->name = xstrdup(entry.place.key);
        config->link_names[i] = (struct name_entry){link->name, i};
        if (!read_link(config, &entry, link))
            return false;
        pairs += link->n_classes;
        if (pairs > CONFIG_MAX_PAIRS)
            return refuse(entry,
                          "the links carry more than the limit of %d classes in all; list under "
                          "each link only the classes that it needs",
                          CONFIG_MAX_PAIRS);
    }
    names_sort(config->link_names, config->n_links);
    if (count_tables(config) > CONFIG_MAX_TABLES)
        return refuse(section,
                      "the many-sources links need more than the limit of %d tables, one for each "
                      "class on each size of link; use fewer sizes, or list fewer classes on them",
                      CONFIG_MAX_TABLES);
    return true;
}
