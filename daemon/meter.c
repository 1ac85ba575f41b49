#include "daemon/meter.h"

#include <stdlib.h>

#include "lib/base/memory.h"

struct fitted *fitted_new(enum method method, uint32_t frame_us, int64_t sampled_at,
                          struct source source)
{
    struct fitted fitted = {1, method, frame_us, sampled_at, source};

    return xmemdup(&fitted, sizeof fitted);
}

struct fitted *fitted_share(struct fitted *fitted)
{
    if (fitted)
        fitted->holders++;
    return fitted;
}

void fitted_free(struct fitted *fitted)
{
    if (!fitted || --fitted->holders > 0)
        return;
    source_clear(&fitted->source);
    free(fitted);
}

static void attach(struct link *link, struct meter *meter)
{
    if (!link->meters)
        link->meters = xcalloc(link->config->n_classes, sizeof(struct meter *));
    link->meters[link_place(link, meter->class_id)] = meter;
}

struct meter *meters_get(struct meters *meters, struct network *network, uint16_t link_id,
                         uint16_t class_id)
{
    struct link *link = &network->links[link_id];
    struct meter *meter = link_meter(link, link_place(link, class_id));

    if (meter)
        return meter;
    meter = xcalloc(1, sizeof *meter);
    meter->link_id = link_id;
    meter->class_id = class_id;
    meter->frame_us = network->classes[class_id]->refit.frame_us;
    meters->all = xgrow(meters->all, meters->n, &meters->capacity, sizeof(struct meter *));
    meters->all[meters->n++] = meter;
    attach(link, meter);
    return meter;
}

void meters_size_window(struct meters *meters, struct meter *meter, size_t size)
{
    meters->frames += size - meter->window.size;
    window_resize(&meter->window, size);
}

void meters_mark(struct meters *meters, struct meter *meter, bool unstored)
{
    meters->n_unstored += (size_t)unstored - meter->unstored;
    meter->unstored = unstored;
}

static void meter_free(struct meters *meters, struct meter *meter)
{
    meters_mark(meters, meter, false);
    meters->frames -= meter->window.size;
    window_clear(&meter->window);
    fitted_free(meter->fit);
    fitted_free(meter->arrived);
    free(meter);
}

void meters_clear(struct meters *meters)
{
    for (size_t i = 0; i < meters->n; i++)
        meter_free(meters, meters->all[i]);
    free(meters->all);
    *meters = (struct meters){0};
}

struct link *meter_new_link(const struct network *old, const struct network *new, uint16_t link_id,
                            uint16_t class_id)
{
    struct link *link = network_link(new, old->link_names.by_id[link_id]);
    const struct class_config *class = network_class(new, old->class_names.by_id[class_id]);

    if (!link || !class || class->refit.frame_us != old->classes[class_id]->refit.frame_us)
        return NULL;
    return link_place(link, class_id) == NO_ID ? NULL : link;
}

void meters_move(struct meters *meters, const struct network *old, struct network *new)
{
    size_t kept = 0;

    for (size_t i = 0; i < meters->n; i++) {
        struct meter *meter = meters->all[i];
        struct link *link = meter_new_link(old, new, meter->link_id, meter->class_id);
        if (!link) {
            meter_free(meters, meter);
            continue;
        }
        /* Its settings or packets may have changed. */
        meter->has_news = meter->window.known > 0;
        meter->due_at = 0;
        attach(link, meter);
        meters->all[kept++] = meter;
    }
    meters->n = kept;
}
