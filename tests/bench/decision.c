/*
 * The time of one many-sources decision on one link, with the vector loops and the portable ones.
 * A link kept at its limit is the hardest case: witnesses move, and each refusal is a search.
 */
#include <stdio.h>
#include <stdlib.h>

#include "lib/admit/mix.h"
#include "lib/admit/simd.h"
#include "lib/base/clock.h"
#include "lib/base/memory.h"

#define MAX_CLASSES 20
#define REQUESTS 400000

static struct mix *new_link(size_t n_classes, double capacity, enum policy policy)
{
    struct link_spec link = {capacity, capacity * 0.005, 1e-6, .policy = policy};
    struct tariff *tariffs[MAX_CLASSES] = {0};

    for (size_t i = 0; i < n_classes; i++) {
        struct period on = period_exponential(0.5 / (double)(1 + i % 7));
        struct period off = period_exponential(1 + (double)(i % 3));
        struct source source = {0};
        if (!source_add_onoff(&source, &(struct arrivals){0}, 1, 1e6 * (double)(1 + i), &on, &off,
                              &(struct error){0}))
            abort();
        tariffs[i] = tariff_new(&source, &link);
        source_clear(&source);
    }
    return mix_new(n_classes, tariffs);
}

static bool try_one(struct mix *mix, size_t class)
{
    bool fits = mix_admits(mix, class, 1);

    if (fits)
        mix_add(mix, class, 1);
    else
        mix_room_below(mix, class, 1);
    return fits;
}

/* Nanoseconds for a request and its share of the releases. No class dies out. */
static double time_requests(struct mix *mix, bool full, double *refused)
{
    size_t n_classes = mix_classes(mix), granted = 0;
    unsigned seed = 1;

    while (try_one(mix, (size_t)rand_r(&seed) % n_classes))
        continue;
    for (size_t i = 0; !full && i < n_classes; i++)
        mix_remove(mix, i, mix_count(mix, i) / 20);
    uint64_t start = monotonic_ns();
    for (int i = 0; i < REQUESTS; i++) {
        size_t class = (size_t)rand_r(&seed) % n_classes;
        bool fits = try_one(mix, class);
        size_t leaving = full ? (size_t)rand_r(&seed) % n_classes : class;
        if ((full ? i % 2 : fits) && mix_count(mix, leaving) > 1)
            mix_remove(mix, leaving, 1);
        granted += fits;
    }
    *refused = 1 - (double)granted / REQUESTS;
    return (double)(monotonic_ns() - start) / REQUESTS;
}

static void print_row(size_t n_classes, double capacity, bool full)
{
    double times[3], refused;
    uint64_t held = 0;

    for (size_t i = 0; i < COUNT_OF(times); i++) {
        struct mix *mix = new_link(n_classes, capacity, i ? POLICY_MANY_SOURCES : POLICY_ADDITIVE);
        if (i == 2)
            setenv("CACD_PORTABLE", "1", 1);
        times[i] = time_requests(mix, full, &refused);
        held = mix_connections(mix);
        unsetenv("CACD_PORTABLE");
        mix_free(mix);
    }
    printf("%7zu %11llu %7.0f%% %9.0f %9.0f %9.0f\n", n_classes, (unsigned long long)held,
           100 * refused, times[1], times[2], times[0]);
}

int main(void)
{
    static const size_t classes[] = {1, 3, MAX_CLASSES};

    printf("%7s %11s %8s %9s %9s %9s  (ns)\n", "CLASSES", "CONNECTIONS", "REFUSED",
           simd_for_processor()->name, "portable", "additive");
    for (size_t i = 0; i < COUNT_OF(classes); i++) {
        print_row(classes[i], 1e9, false);
        print_row(classes[i], 1e9, true);
        print_row(classes[i], 1e12, true);
    }
    return 0;
}
