#include "tools/cacplan/region.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/units.h"
#include "tools/cacplan/plot.h"

#define POINTS 121

enum rule {
    BY_MANY_SOURCES,
    BY_ADDITIVE,
    BY_PEAK_RATE,
    RULES
};

struct border {
    double x[POINTS + 1], y[POINTS + 1];
};

/* The scenario and the mix hold the same connections. */
struct region {
    struct scenario scenario;
    struct mix *mix;
    size_t across;  /* the class along the x axis */
    uint64_t fixed; /* its background connection, if it has one */
};

static void set_count(struct region *region, size_t class, uint64_t count)
{
    mix_remove(region->mix, class, region->scenario.loads[class].count);
    mix_add(region->mix, class, count);
    region->scenario.loads[class].count = count;
}

static uint64_t room_by(struct region *region, enum rule rule, size_t class)
{
    if (rule == BY_PEAK_RATE)
        return scenario_room_by_rate(&region->scenario, class, source_top_rate);
    return (rule == BY_ADDITIVE ? mix_additive_room(region->mix, class)
                                : mix_room(region->mix, class))
        .connections;
}

static struct curve trace_border(struct region *region, enum rule rule, struct border *border)
{
    static const char *const labels[RULES] = {"many-sources", "additive", "peak rate"};
    size_t across = region->across;

    set_count(region, across, region->fixed);
    uint64_t most = room_by(region, rule, across);
    size_t n = most < POINTS ? most + 1 : POINTS;
    for (size_t i = 0; i < n; i++) {
        uint64_t count = i == 0 ? 0 : most * i / (n - 1);
        set_count(region, across, region->fixed + count);
        border->x[i] = (double)count;
        border->y[i] = (double)room_by(region, rule, 0);
    }
    border->x[n] = (double)most;
    border->y[n] = 0;
    return (struct curve){labels[rule], STROKE_LINE, n + 1, border->x, border->y};
}

bool plot_region(const struct scenario *scenario, const char *path, struct error *error)
{
    struct region region = {.scenario = *scenario, .across = scenario->n_loads - 1};
    const struct link_spec *spec = &region.scenario.spec;
    struct border borders[RULES];
    struct curve curves[RULES];

    region.scenario.spec.policy = POLICY_MANY_SOURCES;
    region.scenario.loads[0].count = region.scenario.loads[region.across].count = 0;
    if (!scenario_add_background(&region.scenario, error))
        return false;
    region.fixed = region.scenario.loads[region.across].count;
    region.mix = scenario_mix(&region.scenario, spec);
    for (enum rule rule = 0; rule < RULES; rule++)
        curves[rule] = trace_border(&region, rule, &borders[rule]);
    mix_free(region.mix);

    char *title =
        xasprintf("What %s admits: %s, buffer %s, overflow %g", scenario->link->name,
                  format_rate(spec->capacity).text, format_size(spec->buffer).text, spec->overflow);
    struct chart chart = {
        .title = title,
        .x_label = scenario->loads[scenario->n_loads - 1].class->name,
        .y_label = scenario->loads[0].class->name,
        .n_curves = RULES,
        .curves = curves,
    };
    bool drawn = plot_charts(path, &chart, 1, error);
    free(title);
    return drawn;
}
