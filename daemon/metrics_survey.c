#include "daemon/metrics_survey.h"

#include <stdlib.h>

#include "daemon/metrics_text.h"
#include "lib/admit/overflow_estimate.h"
#include "lib/base/clock.h"
#include "lib/base/memory.h"

#define SEARCH_NS 2000000000 /* for rooms in one scrape; Prometheus waits 10 s by default */

/* The links may take this much of a page, and so may their classes. */
#define PART_BYTES (32 << 20)
#define LINE_BYTES 80 /* without the labels of link and class */
#define LINK_LINES 12
#define CLASS_LINES 3
#define FIT_LINES 4

struct survey *survey_new(const struct network *network)
{
    struct survey *survey = xcalloc(1, sizeof *survey);

    survey->n_links = network->config->n_links;
    survey->links = xcalloc(survey->n_links, sizeof *survey->links);
    survey->n_classes = network->config->n_classes;
    survey->class_labels = xcalloc(survey->n_classes, sizeof *survey->class_labels);
    return survey;
}

void survey_free(struct survey *survey)
{
    if (!survey)
        return;
    for (struct link_view *view = survey->links; view < survey->links + survey->n_links; view++) {
        for (size_t place = 0; place < view->config.n_classes; place++)
            tariff_free(view->classes[place].member.tariff);
        sharing_clear(&view->sharing);
        free(view->classes);
        free(view->label);
    }
    for (size_t i = 0; i < survey->n_classes; i++)
        free(survey->class_labels[i]);
    free(survey->class_labels);
    free(survey->links);
    free(survey);
}

static bool take_space(size_t *taken, size_t bytes)
{
    if (*taken + bytes > PART_BYTES)
        return false;
    *taken += bytes;
    return true;
}

static void open_view(struct survey *survey, struct link_view *view, const struct network *network,
                      const struct link *link)
{
    const struct link_config *config = link->config;
    size_t class_bytes = 0;

    view->label = metric_label("link", config->name);
    size_t line = LINE_BYTES + strlen(view->label);
    view->config = (struct link_config){.spec = config->spec,
                                        .n_classes = config->n_classes,
                                        .background = config->background,
                                        .background_only = config->background_only};
    view->classes = xcalloc(config->n_classes, sizeof *view->classes);
    for (size_t place = 0; place < config->n_classes; place++) {
        struct class_view *class = &view->classes[place];
        size_t index = config->classes[place];
        const struct class_config *declared = &network->config->classes[index];
        if (!survey->class_labels[index])
            survey->class_labels[index] = metric_label("class", declared->name);
        class->class = (uint16_t)index;
        class->refitted = declared->refit.frame_us > 0;
        if (class->refitted)
            class->declared_bandwidth =
                network_declared(network, link, network->class_ids[index])->bandwidth;
        class_bytes += (CLASS_LINES + (class->refitted ? FIT_LINES : 0)) *
                       (line + strlen(survey->class_labels[index]));
    }
    view->listed = take_space(&survey->link_bytes, LINK_LINES * line);
    view->classes_listed = view->listed && take_space(&survey->class_bytes, class_bytes);
}

/* True if its count or its price has changed. */
static bool copy_class(struct class_view *class, const struct link *link, size_t place,
                       uint64_t now)
{
    const struct tariff *tariff = mix_tariff(link->mix, place);
    const struct meter *meter = link_meter(link, place);
    uint64_t count = mix_count(link->mix, place);
    bool changed = class->member.tariff != tariff || class->member.count != count;

    if (class->member.tariff != tariff) {
        tariff_free(class->member.tariff);
        class->member.tariff = tariff_share(tariff);
    }
    class->member.count = count;
    class->frames = meter ? meter->window.known : 0;
    class->has_fit = meter && meter->fit;
    if (meter && meter->fit) {
        class->method = meter->fit->method;
        class->fit_age = (double)((int64_t)now - meter->fitted_at) / 1000;
    }
    return changed;
}

static void copy_link(struct link_view *view, const struct link *link, uint64_t now)
{
    bool changed = view->draining != link->draining;

    view->draining = link->draining;
    view->reservations = link->reservations;
    for (size_t place = 0; place < view->config.n_classes; place++)
        changed |= copy_class(&view->classes[place], link, place, now);
    if (!changed)
        return;
    view->use_is_current = view->room_is_current = false;
    sharing_clear(&view->sharing);
    sharing_copy(&view->sharing, &link->sharing);
}

bool survey_copy(struct survey *survey, const struct ledger *ledger)
{
    uint64_t until = monotonic_ns() + TURN_SLICE_NS / 2;

    do {
        const struct link *link = network_link_at(ledger->network, survey->n_copied);
        struct link_view *view = &survey->links[survey->n_copied++];
        if (!view->label)
            open_view(survey, view, ledger->network, link);
        copy_link(view, link, ledger->now);
    } while (survey->n_copied < survey->n_links && monotonic_ns() < until);
    if (survey->n_copied < survey->n_links)
        return false;
    survey->n_copied = 0;
    survey->taken_at = ledger->now;
    return true;
}

static struct mix *mix_of(const struct link_view *view)
{
    struct tariff *tariffs[CONFIG_MAX_CLASSES] = {0};
    size_t n = view->config.n_classes;

    for (size_t place = 0; place < n; place++)
        tariffs[place] = tariff_share(view->classes[place].member.tariff);
    struct mix *mix = mix_new(n, tariffs);
    for (size_t place = 0; place < n; place++)
        mix_add(mix, place, view->classes[place].member.count);
    return mix;
}

static void find_use(struct link_view *view, struct mix *mix)
{
    view->overbooked = mix_overbooked(mix);
    view->used = mix_used(mix);
    view->mean = mix_mean(mix);
    view->connections = mix_connections(mix) - (view->config.background != NO_BACKGROUND);
    view->use_is_current = true;
}

static void find_rooms(struct link_view *view, struct mix *mix)
{
    const struct link_config *config = &view->config;
    struct link link = {
        .config = config, .mix = mix, .sharing = view->sharing, .draining = view->draining};
    enum wire_reason reason;

    for (size_t place = 0; place < config->n_classes; place++) {
        bool reservable = !config->background_only || place != config->background;
        view->classes[place].room = reservable ? link_room(&link, place, MIX_TOO_MANY, &reason) : 0;
    }
    view->room_is_current = true;
}

void survey_appraise(struct survey *survey, const atomic_bool *stop)
{
    uint64_t until = monotonic_ns() + SEARCH_NS;

    for (size_t i = 0, first = survey->next_search; i < survey->n_links && !*stop; i++) {
        size_t index = (first + i) % survey->n_links;
        struct link_view *view = &survey->links[index];
        bool in_time = monotonic_ns() < until;
        bool wants_use = view->listed && !view->use_is_current;
        bool wants_rooms = view->classes_listed && !view->room_is_current &&
                           (in_time || view->config.spec.policy != POLICY_MANY_SOURCES);
        if (wants_use || wants_rooms) {
            struct mix *mix = mix_of(view);
            if (wants_use)
                find_use(view, mix);
            if (wants_rooms)
                find_rooms(view, mix);
            mix_free(mix);
        }
        if (view->room_is_current)
            view->room_at = survey->taken_at;
        if (in_time)
            survey->next_search = index + 1;
    }
}
