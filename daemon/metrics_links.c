/* The metrics of links and of the classes on them. */
#include <math.h>
#include <stdio.h>

#include "daemon/metrics_survey.h"
#include "daemon/metrics_text.h"
#include "lib/base/memory.h"

struct family {
    const char *name;
    const char *help;
};

enum link_metric {
    LINK_CAPACITY,
    LINK_USED,
    LINK_MEAN,
    LINK_BUFFER,
    LINK_TARGET,
    LINK_CONNECTIONS,
    LINK_RESERVATIONS,
    LINK_DRAINING,
    LINK_OVERBOOKED,
    LINK_ROOM_AGE,
};

static const struct family link_families[] = {
    [LINK_CAPACITY] = {"cacd_link_capacity_bytes_per_second", "The link's capacity."},
    [LINK_USED] = {"cacd_link_used_bytes_per_second", "The capacity that is taken."},
    [LINK_MEAN] = {"cacd_link_mean_bytes_per_second", "The sum of the mean rates held."},
    [LINK_BUFFER] = {"cacd_link_buffer_bytes", "The size of the link's buffer."},
    [LINK_TARGET] = {"cacd_link_overflow_target_ratio", "The overflow probability promised."},
    [LINK_CONNECTIONS] = {"cacd_link_connections", "Connections held, of all classes."},
    [LINK_RESERVATIONS] = {"cacd_link_reservations", "Reservations that cross the link."},
    [LINK_DRAINING] = {"cacd_link_draining", "1 if the link is being drained."},
    [LINK_OVERBOOKED] = {"cacd_link_overbooked", "1 if what is held no longer fits."},
    [LINK_ROOM_AGE] = {"cacd_link_room_age_seconds", "How far its cacd_class_room is behind."},
};

enum class_metric {
    CLASS_CONNECTIONS,
    CLASS_COST,
    CLASS_ROOM,
    FIT_DECLARED_COST,
    FIT_FRAMES,
    FIT_AGE,
    FIT_INFO,
};

static const struct family class_families[] = {
    [CLASS_CONNECTIONS] = {"cacd_class_connections", "Connections of the class on the link."},
    [CLASS_COST] = {"cacd_class_cost_bytes_per_second", "One connection's effective bandwidth."},
    [CLASS_ROOM] = {"cacd_class_room", "How many more connections of the class fit."},
    [FIT_DECLARED_COST] = {"cacd_fit_declared_cost_bytes_per_second",
                           "One connection's effective bandwidth by the configuration's model."},
    [FIT_FRAMES] = {"cacd_fit_frames", "Measured frames in the window."},
    [FIT_AGE] = {"cacd_fit_age_seconds", "The time since the model in force was fitted."},
    [FIT_INFO] = {"cacd_fit_info", "Where the model in force comes from."},
};

/* This and the next give NAN where there is no sample. */
static double link_value(const struct survey *survey, const struct link_view *view,
                         enum link_metric metric)
{
    switch (metric) {
    case LINK_CAPACITY:
        return view->config.spec.capacity / 8;
    case LINK_USED:
        return view->used / 8;
    case LINK_MEAN:
        return view->mean / 8;
    case LINK_BUFFER:
        return view->config.spec.buffer / 8;
    case LINK_TARGET:
        return view->config.spec.overflow;
    case LINK_CONNECTIONS:
        return (double)view->connections;
    case LINK_RESERVATIONS:
        return (double)view->reservations;
    case LINK_DRAINING:
        return view->draining;
    case LINK_OVERBOOKED:
        return view->overbooked;
    case LINK_ROOM_AGE:
        return view->room_at ? (double)(survey->taken_at - view->room_at) / 1000 : NAN;
    }
    return NAN;
}

static double class_value(const struct link_view *view, size_t place, enum class_metric metric)
{
    const struct class_view *class = &view->classes[place];

    switch (metric) {
    case CLASS_CONNECTIONS:
        return (double)(class->member.count - (place == view->config.background));
    case CLASS_COST:
        return class->member.tariff->bandwidth / 8;
    case CLASS_ROOM:
        return view->room_at ? (double)class->room : NAN;
    case FIT_DECLARED_COST:
        return class->refitted ? class->declared_bandwidth / 8 : NAN;
    case FIT_FRAMES:
        return class->refitted ? (double)class->frames : NAN;
    case FIT_AGE:
        return class->has_fit ? class->fit_age : NAN;
    case FIT_INFO:
        return class->refitted ? 1 : NAN;
    }
    return NAN;
}

static void write_link_family(const struct survey *survey, struct wire_writer *out,
                              enum link_metric metric)
{
    const struct family *family = &link_families[metric];

    metric_family(out, family->name, "gauge", family->help);
    for (size_t i = 0; i < survey->n_links; i++) {
        const struct link_view *view = &survey->links[i];
        double value = link_value(survey, view, metric);
        if (view->listed && !isnan(value))
            metric_sample(out, family->name, LABELS(view->label), value);
    }
}

static void write_class_family(const struct survey *survey, struct wire_writer *out,
                               enum class_metric metric)
{
    const struct family *family = &class_families[metric];
    char source[48];

    metric_family(out, family->name, "gauge", family->help);
    for (size_t i = 0; i < survey->n_links; i++) {
        const struct link_view *view = &survey->links[i];
        for (size_t place = 0; view->classes_listed && place < view->config.n_classes; place++) {
            const struct class_view *class = &view->classes[place];
            double value = class_value(view, place, metric);
            if (isnan(value))
                continue;
            if (metric == FIT_INFO)
                snprintf(source, sizeof source, "source=\"%s\"",
                         class->has_fit ? method_names[class->method] : "declared");
            metric_sample(out, family->name,
                          LABELS(view->label, survey->class_labels[class->class],
                                 metric == FIT_INFO ? source : NULL),
                          value);
        }
    }
}

void survey_write(const struct survey *survey, struct wire_writer *out)
{
    size_t incomplete = 0;
    char policy[48];

    metric_family(out, "cacd_link_info", "gauge", "The link's admission policy.");
    for (size_t i = 0; i < survey->n_links; i++) {
        const struct link_view *view = &survey->links[i];
        snprintf(policy, sizeof policy, "policy=\"%s\"", policy_names[view->config.spec.policy]);
        if (view->listed)
            metric_sample(out, "cacd_link_info", LABELS(view->label, policy), 1);
        incomplete += !view->classes_listed;
    }
    for (size_t metric = 0; metric < COUNT_OF(link_families); metric++)
        write_link_family(survey, out, metric);
    for (size_t metric = 0; metric < COUNT_OF(class_families); metric++)
        write_class_family(survey, out, metric);
    metric_gauge(out, "cacd_metrics_incomplete_links",
                 "Links that lack some or all of their metrics because the page is full.",
                 (double)incomplete);
}
