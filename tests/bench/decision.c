/*
 * The time of one many-sources decision on one link, with the vector loops and the portable ones.
 * A link kept at its limit is the hardest case: witnesses move, and each refusal is a search. A
 * link with queues has three that promise, and its classes take them in turn. The last rows are
 * for connections of their own sizes, which are charged, checked and taken off again.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/admit/mix.h"
#include "lib/admit/simd.h"
#include "lib/base/clock.h"
#include "lib/base/memory.h"

#define MAX_CLASSES 20
#define REQUESTS 400000
#define SIZED 20000 /* half at rates of their own, and half sources of several copies */

enum layout {
    PLAIN,
    PRIORITY, /* one queue above the other */
    WEIGHTED, /* the lower two share by weight, which gives each a second bound */
};

static const char *const layout_names[] = {"plain", "priority", "weighted"};

static struct link_spec new_spec(double capacity, enum policy policy, enum layout layout)
{
    static const double waits[] = {0.005, 0.02, 0.05};
    struct link_spec link = {capacity, capacity * waits[0], 1e-6, .policy = policy,
                             .mtu = LINK_DEFAULT_MTU};

    for (unsigned i = 0; layout != PLAIN && i < COUNT_OF(waits); i++) {
        link.buffer = capacity * waits[i];
        link.queues[link.n_queues++] =
            (struct queue_spec){.priority = layout == WEIGHTED && i > 0 ? 2 : 1 + i,
                                .weight = 1,
                                .reserved = true,
                                .buffer = link.buffer,
                                .overflow = link.overflow};
    }
    return link;
}

static struct mix *new_link(size_t n_classes, struct link_spec link)
{
    struct tariff *tariffs[MAX_CLASSES] = {0};

    for (size_t i = 0; i < n_classes; i++) {
        struct period on = period_exponential(0.5 / (double)(1 + i % 7));
        struct period off = period_exponential(1 + (double)(i % 3));
        struct source source = {0};
        if (!source_add_onoff(&source, &(struct arrivals){0}, 1, 1e6 * (double)(1 + i), &on, &off,
                              &(struct error){0}))
            abort();
        tariffs[i] = tariff_price(&source, &link, i % link_queues(&link), (struct pricing){0});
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

static void print_row(enum layout layout, size_t n_classes, double capacity, bool full)
{
    double times[3], refused;
    uint64_t held = 0;

    /* A link with queues is never additive. */
    for (size_t i = layout == PLAIN ? 0 : 1; i < COUNT_OF(times); i++) {
        struct mix *mix = new_link(
            n_classes, new_spec(capacity, i ? POLICY_MANY_SOURCES : POLICY_ADDITIVE, layout));
        if (i == 2)
            setenv("CACD_PORTABLE", "1", 1);
        times[i] = time_requests(mix, full, &refused);
        held = mix_connections(mix);
        unsetenv("CACD_PORTABLE");
        mix_free(mix);
    }
    printf("%-8s %7zu %11llu %7.0f%% %9.0f %9.0f", layout_names[layout], n_classes,
           (unsigned long long)held, 100 * refused, times[1], times[2]);
    if (layout == PLAIN)
        printf(" %9.0f", times[0]);
    putchar('\n');
}

/* Rates cover a factor of 40, and a source has up to 100 copies, though most have few. */
static struct size draw_size(size_t index, unsigned *seed)
{
    double rate = 1e5 * pow(40, rand_r(seed) / (double)RAND_MAX);
    double copies = 1 / (0.01 + 0.49 * rand_r(seed) / RAND_MAX);

    return (struct size){(uint64_t)rate, index % 2 ? (uint64_t)copies : 1};
}

static bool try_sized(struct mix *mix, size_t class, struct size size)
{
    struct room why;

    mix_add_sized(mix, class, size, 1);
    bool fits = mix_holds(mix, class, &why);
    mix_remove_sized(mix, class, size, 1);
    return fits;
}

/* Class 0 fills the link at its own size, up to the limit or to 5% below it. */
static double time_sized(struct mix *mix, bool full, double *refused)
{
    static struct size sizes[SIZED];
    size_t granted = 0;
    unsigned seed = 1;

    for (size_t i = 0; i < SIZED; i++)
        mix_add_sized(mix, 0, sizes[i] = draw_size(i, &seed), 1);
    mix_price_steps(mix, NULL);
    mix_add(mix, 0, (uint64_t)((double)mix_room(mix, 0).connections * (full ? 0.9999 : 0.95)));
    uint64_t start = monotonic_ns();
    for (int i = 0; i < REQUESTS; i++)
        granted += try_sized(mix, 0, sizes[(size_t)rand_r(&seed) % SIZED]);
    *refused = 1 - (double)granted / REQUESTS;
    return (double)(monotonic_ns() - start) / REQUESTS;
}

static void print_sized_row(bool full)
{
    double times[2], refused;

    for (size_t i = 0; i < COUNT_OF(times); i++) {
        struct mix *mix =
            new_link(1, new_spec(2e11, i ? POLICY_MANY_SOURCES : POLICY_ADDITIVE, PLAIN));
        times[i] = time_sized(mix, full, &refused);
        mix_free(mix);
    }
    printf("%-8s %7d %11d %7.0f%% %9.0f %9s %9.0f\n", "sized", 1, SIZED, 100 * refused, times[1],
           "", times[0]);
}

int main(void)
{
    static const size_t classes[] = {1, 3, MAX_CLASSES};

    printf("%-8s %7s %11s %8s %9s %9s %9s  (ns)\n", "LINK", "CLASSES", "CONNECTIONS", "REFUSED",
           simd_for_processor()->name, "portable", "additive");
    for (enum layout layout = PLAIN; layout <= WEIGHTED; layout++) {
        for (size_t i = layout == PLAIN ? 0 : 1; i < COUNT_OF(classes); i++) {
            print_row(layout, classes[i], 1e9, false);
            print_row(layout, classes[i], 1e9, true);
            print_row(layout, classes[i], 1e12, true);
        }
    }
    print_sized_row(false);
    print_sized_row(true);
    return 0;
}
