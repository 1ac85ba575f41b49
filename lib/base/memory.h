/*
 * Allocation that ends the process when memory runs out. Every input has a stated limit, so no
 * caller could do better. libcac runs in other people's programs and does not use this.
 */
#ifndef LIB_BASE_MEMORY_H
#define LIB_BASE_MEMORY_H

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

__attribute__((noreturn)) void out_of_memory(void);

__attribute__((returns_nonnull)) void *xmalloc(size_t size);
__attribute__((returns_nonnull)) void *xcalloc(size_t count, size_t size);
__attribute__((returns_nonnull)) void *xreallocarray(void *array, size_t count, size_t size);
__attribute__((returns_nonnull)) void *xmemdup(const void *data, size_t size);
__attribute__((returns_nonnull)) char *xstrdup(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *xasprintf(const char *format, ...);

/* Returns `array`, grown if need be so that *capacity is above `used`. */
__attribute__((returns_nonnull)) void *xgrow(void *array, size_t used, size_t *capacity,
                                             size_t size);

#endif
