#include "daemon/ledger/window.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

/* A frame so many windows behind is not late: its sender has started counting afresh. */
#define RESTART_WINDOWS 4

#define BLOCK 1024 /* frames: the square root of the largest window */

static size_t place_of(const struct window *window, size_t age)
{
    return window->head >= age ? window->head - age : window->head + window->size - age;
}

void window_resize(struct window *window, size_t size)
{
    if (size == window->size)
        return;
    if (size == 0) {
        window_clear(window);
        return;
    }
    struct window old = *window;
    *window =
        (struct window){.size = size,
                        .bits = xcalloc(size, sizeof *window->bits),
                        .connections = xcalloc(size, sizeof *window->connections),
                        .block_known = xcalloc(size / BLOCK + 1, sizeof *window->block_known)};
    for (size_t age = old.size; age-- > 0;) {
        size_t place = place_of(&old, age);
        if (old.connections[place] > 0)
            window_put(window, old.newest - age, old.bits[place], old.connections[place]);
    }
    window_clear(&old);
}

void window_clear(struct window *window)
{
    free(window->bits);
    free(window->connections);
    free(window->block_known);
    *window = (struct window){0};
}

/* Makes gaps of `n` places from `first` on, all in one block. */
static void forget(struct window *window, size_t first, size_t n)
{
    uint16_t *known = &window->block_known[first / BLOCK];

    for (size_t place = first; *known > 0 && place < first + n; place++) {
        *known -= window->connections[place] > 0;
        window->known -= window->connections[place] > 0;
        window->connections[place] = 0;
    }
}

static void advance(struct window *window, uint64_t number)
{
    size_t steps = number - window->newest < window->size ? number - window->newest : window->size;

    while (window->known > 0 && steps > 0) {
        size_t first = window->head + 1 < window->size ? window->head + 1 : 0;
        size_t end = (first / BLOCK + 1) * BLOCK;
        size_t n = (end < window->size ? end : window->size) - first;
        n = n < steps ? n : steps;
        forget(window, first, n);
        window->head = first + n - 1;
        steps -= n;
    }
    window->newest = number;
}

bool window_put(struct window *window, uint64_t number, double bits, uint32_t connections)
{
    /* Numbers wrap round, so a newer frame has a huge age. */
    if (window->known == 0 || window->newest - number > RESTART_WINDOWS * window->size)
        advance(window, number);
    uint64_t age = window->newest - number;
    if (age >= window->size || window->connections[place_of(window, age)] > 0)
        return false;
    window->bits[place_of(window, age)] = bits;
    window->connections[place_of(window, age)] = connections;
    window->known++;
    window->block_known[place_of(window, age) / BLOCK]++;
    return true;
}

size_t window_copy(const struct window *window, double *bits, uint32_t *connections)
{
    size_t n = 0;

    for (size_t age = window->size; age-- > 0;) {
        size_t place = place_of(window, age);
        connections[n] = window->connections[place];
        bits[n] = connections[n] > 0 ? window->bits[place] : NAN;
        n += n > 0 || connections[n] > 0;
    }
    return n;
}
