/* What to tell a person who wrote a word that is not among the choices. */
#ifndef LIB_CONFIG_CHOICES_H
#define LIB_CONFIG_CHOICES_H

#include <stddef.h>

#include "lib/base/error.h"

/* Start with {.written = word}, then offer each choice. The words are not copied. */
struct choices {
    const char *written;
    const char *nearest;
    size_t distance;
    size_t n;
    const char *first[16];
};

void choices_offer(struct choices *choices, const char *choice);

/* "model, peak or mean", and "did you mean 'peak'? Write model, peak or mean". Safe to print. */
struct error choices_list(const struct choices *choices);
struct error choices_advice(const struct choices *choices);

#endif
