/* Many-sources decisions against a plain reading of the tables, whatever came before. */
#include "lib/admit/mix.h"
#include "lib/admit/simd.h"
#include "lib/base/memory.h"
#include "tests/unit/numbers.h"

#define CLASSES 5

static struct mix *random_link(void)
{
    static const enum arrival_kind kinds[CLASSES] = {ARRIVALS_FLUID, ARRIVALS_FLUID, ARRIVALS_FLUID,
                                                     ARRIVALS_PERIODIC, ARRIVALS_POISSON};
    struct link_spec link = {1e8, log_uniform(1e5, 1e7), log_uniform(1e-9, 1e-2),
                             .policy = POLICY_MANY_SOURCES};
    struct tariff *tariffs[CLASSES];

    for (size_t i = 0; i < CLASSES; i++) {
        struct arrivals arrivals = {kinds[i], .packet = kinds[i] == ARRIVALS_FLUID ? 0 : 8000};
        struct period on = period_exponential(log_uniform(0.01, 1));
        struct period off = period_exponential(log_uniform(0.3, 3));
        struct source source = {0};
        assert_true(source_add_onoff(&source, &arrivals, 1, log_uniform(1e6, 1e7), &on, &off,
                                     &(struct error){0}));
        tariffs[i] = tariff_new(&source, &link);
        source_clear(&source);
    }
    return mix_new(CLASSES, tariffs);
}

static bool cell_fits(const struct mix *mix, size_t row, size_t column)
{
    uint64_t used = 0, toll = 0, budget = UINT32_MAX;

    for (size_t i = 0; i < CLASSES; i++) {
        const struct charge_table *table = mix_tariff(mix, i)->terms[0].table;
        used += mix_count(mix, i) * table->charge[row][column];
        if (mix_count(mix, i) > 0 && table->budget[row][column] < budget)
            budget = table->budget[row][column];
        if (mix_count(mix, i) > 0 && table->toll[row][column] > toll)
            toll = table->toll[row][column];
    }
    return used + toll <= budget;
}

static bool fits_by_definition(struct mix *mix, size_t class, uint64_t count)
{
    bool every = true;

    mix_add(mix, class, count);
    for (size_t span = 0; every && span < GRID_SPANS; span++) {
        every = false;
        for (size_t column = 0; !every && column < GRID_COLUMNS; column++)
            every = cell_fits(mix, span, column) && cell_fits(mix, span + 1, column);
    }
    every |= mix_is_additive(mix);
    mix_remove(mix, class, count);
    return every;
}

static void wander(struct mix *mix, int *by_tables, int *refused)
{
    for (int step = 0; step < 300; step++) {
        size_t class = (size_t)lrand48() % CLASSES;
        uint64_t count = (uint64_t)log_uniform(1, 60), room = mix_room(mix, class).connections;
        if (step % 10 == 0) {
            assert_true(room == 0 || fits_by_definition(mix, class, room));
            assert_false(fits_by_definition(mix, class, room + 1));
        }
        bool admits = mix_admits(mix, class, count);
        assert_int_equal(admits, fits_by_definition(mix, class, count));
        assert_int_equal(admits, count <= room);
        mix_add(mix, class, admits ? count : 0);
        assert_false(mix_overbooked(mix));
        *by_tables += !mix_is_additive(mix);
        *refused += !admits;
        class = (size_t)lrand48() % CLASSES;
        if (drand48() < 0.3)
            mix_remove(mix, class, mix_count(mix, class) / (1 + (uint64_t)lrand48() % 3));
    }
}

static void decisions_depend_on_the_counts_alone(void **state)
{
    int by_tables = 0, refused = 0;

    (void)state;
    srand48(1);
    for (int link = 0; link < 8; link++) {
        if (link % 2)
            setenv("CACD_PORTABLE", "1", 1);
        struct mix *mix = random_link();
        wander(mix, &by_tables, &refused);
        assert_true(link % 2 == 0 || simd_for_processor() == &simd_portable);
        unsetenv("CACD_PORTABLE");
        mix_free(mix);
    }
    assert_true(by_tables > 500 && refused > 200);
}

static uint64_t room_of_a_copy(const struct mix *mix, size_t class)
{
    struct tariff *tariffs[CLASSES];

    for (size_t i = 0; i < CLASSES; i++)
        tariffs[i] = tariff_ref((struct tariff *)mix_tariff(mix, i));
    struct mix *copy = mix_new(CLASSES, tariffs);
    for (size_t i = 0; i < CLASSES; i++)
        mix_add(copy, i, mix_count(mix, i));
    for (size_t i = 0; i < mix_steps(mix); i++) {
        const struct held_step *held = mix_step(mix, i);
        mix_add_step(copy, held->class, held->step, held->weight);
    }
    uint64_t room = mix_room(copy, class).connections;
    mix_free(copy);
    return room;
}

/* There are enough steps for the mix to remember the span at which it was full. */
static void rooms_among_many_sizes_depend_on_the_weights_alone(void **state)
{
    struct {
        size_t class;
        struct size size;
        bool is_held;
    } streams[40];
    int by_tables = 0;

    (void)state;
    srand48(3);
    struct mix *mix = random_link();
    for (size_t i = 0; i < COUNT_OF(streams); i++) {
        streams[i].class = i % CLASSES;
        streams[i].size = (struct size){(uint64_t)log_uniform(2e4, 8e5), 1 + (i % 4 == 0)};
        streams[i].is_held = false;
    }
    for (int step = 0; step < 400; step++) {
        size_t i = (size_t)lrand48() % COUNT_OF(streams), class = (size_t)lrand48() % CLASSES;
        (streams[i].is_held ? mix_remove_sized : mix_add_sized)(mix, streams[i].class,
                                                                streams[i].size, 1);
        streams[i].is_held = !streams[i].is_held;
        assert_true(mix_price_steps(mix, NULL));
        uint64_t room = mix_room(mix, class).connections;
        assert_int_equal(room, room_of_a_copy(mix, class));
        by_tables += mix_steps(mix) > 60 && room > mix_additive_room(mix, class).connections;
    }
    assert_true(by_tables > 100);
    mix_free(mix);
}

static void a_huge_count_wraps_nothing(void **state)
{
    (void)state;
    srand48(2);
    struct mix *mix = random_link();
    uint64_t room = mix_room(mix, 0).connections;

    for (int bits = 31; bits <= 40; bits++) {
        assert_false(mix_admits(mix, 0, (UINT64_C(1) << bits) - 1));
        assert_false(mix_admits(mix, 0, (UINT64_C(1) << bits) + 1));
        mix_add(mix, 1, (UINT64_C(1) << bits) - 1);
        assert_true(mix_overbooked(mix));
        mix_remove(mix, 1, (UINT64_C(1) << bits) - 1);
        assert_int_equal(mix_room(mix, 0).connections, room);
    }
    mix_free(mix);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(decisions_depend_on_the_counts_alone),
        cmocka_unit_test(rooms_among_many_sizes_depend_on_the_weights_alone),
        cmocka_unit_test(a_huge_count_wraps_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
