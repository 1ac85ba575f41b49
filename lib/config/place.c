#include "lib/config/place.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

struct place place_of_file(const char *file, struct position at)
{
    return (struct place){.file = file, .at = at};
}

struct place place_of_key(const struct place *map, const char *key, struct position at)
{
    return (struct place){.file = map->file, .at = at, .parent = map, .key = key};
}

struct place place_of_item(const struct place *list, size_t index, struct position at)
{
    return (struct place){.file = list->file, .at = at, .parent = list, .index = index};
}

static char *path_text(const struct place *place)
{
    if (!place->parent)
        return xstrdup("");
    char *outer = path_text(place->parent);
    char *path = place->key ? xasprintf("%s%s%s", outer, *outer ? "." : "", shown(place->key).text)
                            : xasprintf("%s[%zu]", outer, place->index + 1);
    free(outer);
    return path;
}

char *place_text(const struct place *place)
{
    char *path = path_text(place);
    /* shown() also shortens a very long path, which leaves room for the cause. */
    char *text = xasprintf("%s:%u:%u: %s", shown(place->file).text, place->at.line,
                           place->at.column, *path ? shown(path).text : "(file)");
    free(path);
    return text;
}

void place_error(struct error *error, const struct place *place, const char *format, ...)
{
    struct error cause;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cause.text, sizeof cause.text, format, arguments);
    va_end(arguments);

    char *where = place_text(place);
    error_set(error, "%s: %s", where, cause.text);
    free(where);
}
