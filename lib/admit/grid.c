#include "lib/admit/grid.h"

#include <math.h>

/*
 * In units of B/C, the time to drain the buffer. The first row then gives up 1/64 of B. The longest
 * time comes to 5,461 B/C, so the last row gives up 0.02% of C.
 */
#define SHORTEST_TIME (1.0 / 64)

/* Seconds. It stands for a buffer of 0, so that θ = −ln(p)/B stays finite. */
#define NO_BUFFER 1e-30

/*
 * The step in ln s from one column to the next is STEP_AT_THETA + STEP_GROWTH × |ln(s/θ)|, up to
 * STEP_MOST. It is finest at θ because a source with rare, long bursts has its best s there, and
 * loses much room if the nearest column is even a little off. A coarse step can only admit less.
 */
#define STEP_AT_THETA 0.02
#define STEP_GROWTH 0.25
#define STEP_MOST 0.155

static double step_from(double log_ratio)
{
    return fmin(STEP_AT_THETA + STEP_GROWTH * fabs(log_ratio), STEP_MOST);
}

void grid_init(struct grid *grid, const struct bound *bound)
{
    double buffer = fmax(bound->buffer, NO_BUFFER * bound->capacity);
    double *s = grid->s;

    grid->capacity = bound->capacity;
    grid->exponent = -log(bound->overflow);
    grid->ladder = (struct ladder){SHORTEST_TIME * buffer / bound->capacity, GRID_RUNGS};
    s[GRID_THETA] = grid->exponent / buffer;
    for (size_t i = GRID_THETA; i > 0; i--)
        s[i - 1] = s[i] * exp(-step_from(log(s[i] / s[GRID_THETA])));
    for (size_t i = GRID_THETA; i + 1 < GRID_COLUMNS; i++)
        s[i + 1] = s[i] * exp(step_from(log(s[i] / s[GRID_THETA])));
    for (size_t row = 0; row < GRID_ROWS; row++) {
        grid->t[row] = ladder_time(grid->ladder, grid_rung(row));
        grid->bits[row] =
            (row < GRID_ROWS - 1 ? buffer : 0) + (row > 0 ? bound->capacity * grid->t[row] : 0);
    }
}

void grid_init_ahead(struct grid *ahead, const struct grid *grid, struct role_in_bound role)
{
    *ahead = *grid;
    ahead->capacity /= role.scale;
    ahead->ladder.first = role.lead;
    for (size_t i = 0; i < GRID_COLUMNS; i++)
        ahead->s[i] *= role.scale;
    for (size_t row = 0; row < GRID_ROWS; row++) {
        ahead->t[row] = ladder_time(ahead->ladder, grid_rung(row));
        ahead->bits[row] = ahead->capacity * ahead->t[row];
    }
}
