#include "lib/simulator/copies.h"

#include <string.h>

#define LANES 8
#define ROWS 8 /* copies added for each store of the sums */

typedef float lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));

#define AT(values, i) (*(lanes *)((values) + (i)))

__attribute__((always_inline)) static inline void add_copies(float *values, const uint32_t *places,
                                                             size_t copies, float *sums, size_t n)
{
    for (; copies >= ROWS; copies -= ROWS, places += ROWS) {
        float *a = values + places[0], *b = values + places[1], *c = values + places[2];
        float *d = values + places[3], *e = values + places[4], *f = values + places[5];
        float *g = values + places[6], *h = values + places[7];
        for (size_t i = 0; i < n; i += LANES)
            AT(sums, i) += ((AT(a, i) + AT(b, i)) + (AT(c, i) + AT(d, i))) +
                           ((AT(e, i) + AT(f, i)) + (AT(g, i) + AT(h, i)));
    }
    for (; copies > 0; copies--, places++) {
        float *row = values + *places;
        for (size_t i = 0; i < n; i += LANES)
            AT(sums, i) += AT(row, i);
    }
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static void add_avx2(float *values, const uint32_t *places,
                                                     size_t copies, float *sums, size_t n)
{
    add_copies(values, places, copies, sums, n);
}
#endif

static void add(float *values, const uint32_t *places, size_t copies, float *sums, size_t n)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) {
        add_avx2(values, places, copies, sums, n);
        return;
    }
#endif
    add_copies(values, places, copies, sums, n);
}

void copies_sum(const struct loop *loop, uint32_t *places, size_t copies, float *sums, size_t n)
{
    uint32_t length = (uint32_t)loop->n, step = (uint32_t)(n % loop->n);

    memset(sums, 0, COPIES_TILE * sizeof *sums);
    add(loop->values, places, copies, sums, n);
    for (size_t i = 0; i < copies; i++)
        places[i] += places[i] < length - step ? step : step - length;
}
