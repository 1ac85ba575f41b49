#include "lib/config/names.h"

#include <stdlib.h>
#include <string.h>

#include "lib/config/config.h"

bool names_check(const struct field *section, size_t most, const char *example)
{
    struct error wanted;

    error_set(&wanted, "at least one named entry, such as %s", example);
    if (!field_is_map(*section, wanted.text))
        return false;
    if (section->node->n == 0)
        return refuse(*section, "there are none; write %s", wanted.text);
    if (section->node->n > most)
        return refuse(*section, "%u are too many; keep within the limit of %zu", section->node->n,
                      most);

    for (size_t i = 0; i < section->node->n; i++) {
        struct field entry = field_key(section, i);
        size_t length = strlen(entry.place.key);
        if (length == 0 || length > CONFIG_MAX_NAME)
            return refuse(entry, "the name is %zu bytes long; write one of 1 to %d bytes", length,
                          CONFIG_MAX_NAME);
    }
    return true;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct name_entry *)a)->name, ((const struct name_entry *)b)->name);
}

void names_sort(struct name_entry *entries, size_t n)
{
    qsort(entries, n, sizeof *entries, by_name);
}

const struct name_entry *names_find(const struct name_entry *entries, size_t n, const char *name)
{
    return bsearch(&(struct name_entry){.name = name}, entries, n, sizeof *entries, by_name);
}
