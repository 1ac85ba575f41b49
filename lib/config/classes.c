/* The `classes` section. */
#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "lib/config/models.h"

#define EXAMPLE "{model: constant, rate: 64kbit/s}"

static bool read_class(struct reader *reader, size_t index, const struct field *entry)
{
    struct scope scope = {.reader = reader, .class_index = index, .count = 1};
    const struct source *source = scope_source(&scope);

    if (!field_is_map(*entry, "a model, such as " EXAMPLE) ||
        !read_model(scope, entry, KEYS("model", "refit")))
        return false;
    struct field refit = field_get(entry, "refit");
    if (refit.node && !read_refit(refit, &reader->config->classes[index].refit))
        return false;
    if (!(source_mean(source) > 0))
        return refuse(*entry, "the mean rate is 0, so any number would fit; give a rate above 0");
    if (source_top_rate(source) > RATE_MAX)
        return refuse(*entry, "the parts' peaks add up to %s; keep within the limit of %s",
                      format_rate(source_top_rate(source)).text, format_rate(RATE_MAX).text);
    return true;
}

bool read_classes(struct reader *reader, struct field section)
{
    struct config *config = reader->config;

    if (!field_is_named_map(&section, CONFIG_MAX_CLASSES, "voice: " EXAMPLE))
        return false;
    config->n_classes = section.node->n;
    config->classes = xcalloc(config->n_classes, sizeof *config->classes);
    config->class_names = xcalloc(config->n_classes, sizeof *config->class_names);

    for (size_t i = 0; i < config->n_classes; i++) {
        struct field entry = field_pair(&section, i);
        config->classes[i].name = xstrdup(entry.place.key);
        config->class_names[i] = (struct name_entry){config->classes[i].name, i};
        if (!read_class(reader, i, &entry))
            return false;
    }
    names_sort(config->class_names, config->n_classes);
    return true;
}
