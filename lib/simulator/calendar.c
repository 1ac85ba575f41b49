#include "lib/simulator/calendar.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

struct calendar calendar_new(size_t owners)
{
    struct calendar calendar = {.size = 1};

    while (calendar.size < owners)
        calendar.size *= 2;
    calendar.losers = xcalloc(2 * calendar.size, sizeof(struct event));
    for (size_t i = 0; i < calendar.size; i++)
        calendar_set(&calendar, i, INFINITY);
    return calendar;
}

void calendar_clear(struct calendar *calendar)
{
    free(calendar->losers);
}

void calendar_set(struct calendar *calendar, size_t owner, double time)
{
    calendar->losers[calendar->size + owner] = (struct event){.time = time, .owner = owner};
}

struct event calendar_start(struct calendar *calendar)
{
    struct event *nodes = calendar->losers;

    /* Winners from the bottom up; then, from the top down, the child that did not win. */
    for (size_t i = calendar->size - 1; i > 0; i--)
        nodes[i] = nodes[2 * i + (nodes[2 * i + 1].order < nodes[2 * i].order)];
    struct event earliest = nodes[1];
    for (size_t i = 1; i < calendar->size; i++)
        nodes[i] = nodes[2 * i + (nodes[2 * i].owner == nodes[i].owner)];
    return earliest;
}
