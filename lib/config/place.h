/* Where in the file something is, as every error and warning begins. */
#ifndef LIB_CONFIG_PLACE_H
#define LIB_CONFIG_PLACE_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

/* Both count from 1. A column is a character. */
struct position {
    uint32_t line, column;
};

/* A place points to the one that holds it, which must outlive it. */
struct place {
    const char *file;
    struct position at;
    const struct place *parent; /* NULL for the file as a whole */
    const char *key;            /* NULL for an item of a list */
    size_t index;
};

struct place place_of_file(const char *file, struct position at);
struct place place_of_key(const struct place *map, const char *key, struct position at);
struct place place_of_item(const struct place *list, size_t index, struct position at);

/* "FILE:LINE:COLUMN: classes.video.rates[2]", safe to print. The caller frees it. */
char *place_text(const struct place *place);

void place_error(struct error *error, const struct place *place, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* As fail(), with the place in front. */
#define fail_at(error, place, ...) (place_error(error, place, __VA_ARGS__), false)

#endif
