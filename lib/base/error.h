/*
 * How a function says why it failed: it returns false or NULL, and leaves one sentence for a person
 * in the caller's struct error.
 */
#ifndef LIB_BASE_ERROR_H
#define LIB_BASE_ERROR_H

#include <stdbool.h>

struct error {
    char text[2048];
};

void error_set(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Sets the message and is false, for `return fail(error, ...)`. */
#define fail(error, ...) (error_set(error, __VA_ARGS__), false)

#endif
