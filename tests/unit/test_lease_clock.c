/* What the lease clock takes for a stall. The monotonic times are made up; the work is real. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#include "daemon/base/log.h"
#include "daemon/ledger/lease_clock.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

void log_limited_warning(const char *format, ...)
{
    (void)format;
}

static struct lease_clock running_at(uint64_t monotonic)
{
    struct lease_clock leases = {0};

    lease_clock_tick(&leases, monotonic);
    lease_clock_start(&leases);
    return leases;
}

static void own_work_is_no_stall(void **state)
{
    struct lease_clock leases = running_at(1000);

    (void)state;
    for (clock_t began = clock(); clock() - began < CLOCKS_PER_SEC / 5;)
        continue;
    lease_clock_tick(&leases, 1700);
    assert_int_equal(leases.now, 700);
    assert_int_equal(leases.stalls[STALL_PROCESS], 0);

    lease_clock_tick(&leases, 2400);
    assert_in_range(leases.now, 700, 750);
    assert_int_equal(leases.now + leases.stalled_ms[STALL_PROCESS], 1400);
}

static void only_a_long_pause_is_a_stall_and_none_counts_twice(void **state)
{
    struct lease_clock leases = running_at(1000);

    (void)state;
    lease_clock_pause(&leases);
    lease_clock_tick(&leases, 1500);
    lease_clock_resume(&leases, STALL_STORE, false);
    assert_int_equal(leases.now, 500);

    lease_clock_pause(&leases);
    lease_clock_tick(&leases, 2000);
    lease_clock_tick(&leases, 7000);
    lease_clock_tick(&leases, 7500);
    lease_clock_resume(&leases, STALL_STORE, false);
    assert_in_range(leases.now, 500, 550);
    assert_in_range(leases.stalled_ms[STALL_STORE], 950, 1000);
    assert_int_equal(leases.now + leases.stalled_ms[STALL_STORE] + leases.stalled_ms[STALL_PROCESS],
                     6500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(own_work_is_no_stall),
        cmocka_unit_test(only_a_long_pause_is_a_stall_and_none_counts_twice),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
