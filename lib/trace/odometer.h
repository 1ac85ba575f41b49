/* A counter in a file. Whether it wrapped or was reset is judged by how fast it runs elsewhere. */
#ifndef LIB_TRACE_ODOMETER_H
#define LIB_TRACE_ODOMETER_H

#include "lib/trace/samples.h"

struct odometer {
    long double highest, largest_rise;
    size_t rises;
};

/* Two readings in a row, of which either may be NAN. */
void odometer_add(struct odometer *odometer, long double before, long double now);

/* What was counted between two readings, or NAN if that is not known. `odometer` may be NULL. */
long double counter_difference(const struct odometer *odometer, long double before,
                               long double now);

struct counter_faults {
    struct tally dropouts, resets;
    struct tally fast; /* rises that may hide whole wraps */
};

/* Sets bits[frame] for each row that follows one in the frame before. `step` is in seconds. */
void counter_frames(struct samples *samples, double step, double *bits,
                    struct counter_faults *faults);

#endif
