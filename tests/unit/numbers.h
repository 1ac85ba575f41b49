/* cmocka, and what the numerical tests share. Include it last. */
#ifndef TESTS_UNIT_NUMBERS_H
#define TESTS_UNIT_NUMBERS_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#undef fail /* cmocka has its own */
#include <cmocka.h>

static inline void assert_close(double got, double wanted, double tolerance)
{
    if (!(fabs(got - wanted) <= tolerance * fabs(wanted)))
        fail_msg("got %.15g, wanted %.15g", got, wanted);
}

static inline double log_uniform(double low, double high)
{
    return low * pow(high / low, drand48());
}

#endif
