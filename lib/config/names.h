/* The names of classes and links: checking them, and finding one among many. */
#ifndef LIB_CONFIG_NAMES_H
#define LIB_CONFIG_NAMES_H

#include "lib/config/field.h"

struct name_entry {
    const char *name;
    size_t index;
};

/* Checks that a section maps 1 to `most` valid names. `example` is an entry, for messages. */
bool names_check(const struct field *section, size_t most, const char *example);

void names_sort(struct name_entry *entries, size_t n);

/* NULL if the name is not among the sorted entries. */
const struct name_entry *names_find(const struct name_entry *entries, size_t n, const char *name);

#endif
