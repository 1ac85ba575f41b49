/*
 * LINK and EXPLAIN: one link with the room for each class. Under many-sources that takes searches,
 * and EXPLAIN may need tables that the link lacks, so a worker does it on a copy of the link.
 */
#include "daemon/portrait.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/request.h"
#include "lib/base/memory.h"

struct sitter {
    char *name;
    struct tariff *tariff;
    uint64_t count;
    double declared_bandwidth;
    struct source declared; /* empty unless a table is to be made from it */

    struct refit_config refit;
    struct fitted *fit;
    double age;
    size_t frames;
    char remark[WIRE_MAX_STR + 1];
};

struct portrait {
    struct errand errand;
    bool makes_tables;
    struct link link; /* has no places, and at first no mix */
    struct link_config config;
    struct sitter *classes;
    struct wire_writer body;
};

void put_link_fields(struct wire_writer *out, const struct link *link,
                     struct overflow_estimate estimate)
{
    const struct link_spec *spec = &link->config->spec;

    wire_put_str(out, wire_str_of(link->config->name));
    wire_put_str(out, wire_str_of(policy_names[spec->policy]));
    wire_put_u8(out, (link->draining ? WIRE_LINK_DRAINING : 0) |
                         (mix_overbooked(link->mix) ? WIRE_LINK_OVERBOOKED : 0));
    wire_put_f64(out, spec->capacity);
    wire_put_f64(out, spec->buffer / 8);
    wire_put_f64(out, spec->overflow);
    wire_put_f64(out, mix_used(link->mix));
    wire_put_f64(out, mix_mean(link->mix));
    wire_put_u64(out, mix_connections(link->mix) - (link->config->background != NO_BACKGROUND));
    wire_put_u64(out, link->reservations);
    wire_put_f64(out, estimate.overflow);
    wire_put_f64(out, estimate.time_scale);
}

/* `tabled` is the same mix under many-sources, or NULL. */
static void put_class(struct portrait *portrait, size_t place, struct mix *tabled)
{
    const struct sitter *class = &portrait->classes[place];
    struct wire_writer *out = &portrait->body;
    size_t record = wire_begin_record(out);
    enum wire_reason reason = WIRE_REASON_BANDWIDTH;
    bool reservable = !portrait->config.background_only || place != portrait->config.background;

    wire_put_str(out, wire_str_of(class->name));
    wire_put_str(out, wire_str_of(class->fit ? method_names[class->fit->method] : "declared"));
    wire_put_u64(out, link_reserved(&portrait->link, place));
    wire_put_f64(out, class->tariff->mean);
    wire_put_f64(out, class->tariff->top_rate);
    wire_put_f64(out, class->tariff->bandwidth);
    wire_put_u64(out, reservable ? link_room(&portrait->link, place, MIX_TOO_MANY, &reason) : 0);
    wire_put_u8(out, reason);
    wire_put_u64(out, mix_additive_room(portrait->link.mix, place).connections);
    wire_put_u64(out, tabled ? mix_room(tabled, place).connections : WIRE_ROOM_UNKNOWN);
    wire_put_u8(out, place == portrait->config.background);
    wire_put_f64(out, class->declared_bandwidth);
    wire_put_f64(out, class->fit ? class->age : NAN);
    wire_put_u32(out, class->refit.frame_us);
    wire_put_u32(out, (uint32_t) class->frames);
    wire_put_str(out, wire_str_of(class->remark));
    wire_end_record(out, record);
}

static void put_portrait(struct portrait *portrait, struct mix *tabled)
{
    struct wire_writer *out = &portrait->body;
    size_t record = wire_begin_record(out);

    put_link_fields(out, &portrait->link,
                    tabled ? mix_estimate_overflow(tabled) : ESTIMATE_UNKNOWN);
    wire_end_record(out, record);
    wire_put_u16(out, (uint16_t)portrait->config.n_classes);
    for (size_t place = 0; place < portrait->config.n_classes; place++)
        put_class(portrait, place, tabled);
    if (out->failed)
        out_of_memory();
}

static struct tariff *tariff_with_table(const struct sitter *class, const struct link_spec *spec)
{
    struct tariff *declared = tariff_new(&class->declared, spec);

    if (!class->fit)
        return declared;
    struct tariff *tariff = tariff_for_fit(&class->fit->source, declared, class->refit.floor);
    tariff_free(declared);
    return tariff;
}

static struct mix *copy_mix(const struct portrait *portrait, bool with_new_tables)
{
    struct tariff *tariffs[CONFIG_MAX_CLASSES] = {0};
    struct link_spec spec = portrait->config.spec;
    size_t n = portrait->config.n_classes;

    spec.policy = POLICY_MANY_SOURCES;
    for (size_t i = 0; i < n; i++) {
        const struct sitter *class = &portrait->classes[i];
        tariffs[i] =
            with_new_tables ? tariff_with_table(class, &spec) : tariff_share(class->tariff);
    }
    struct mix *mix = mix_new(n, tariffs);
    for (size_t i = 0; i < n; i++)
        mix_add(mix, i, portrait->classes[i].count);
    return mix;
}

static void paint(struct errand *errand)
{
    struct portrait *portrait = (struct portrait *)errand;
    struct mix *own = portrait->link.mix = copy_mix(portrait, false);
    struct mix *made = portrait->makes_tables ? copy_mix(portrait, true) : NULL;

    put_portrait(portrait, portrait->config.spec.policy == POLICY_MANY_SOURCES ? own : made);
    mix_free(made);
    mix_free(own);
}

static void discard(void *errand)
{
    struct portrait *portrait = errand;

    for (size_t i = 0; i < portrait->config.n_classes; i++) {
        free(portrait->classes[i].name);
        tariff_free(portrait->classes[i].tariff);
        source_clear(&portrait->classes[i].declared);
        fitted_free(portrait->classes[i].fit);
    }
    free(portrait->classes);
    free(portrait->config.name);
    sharing_clear(&portrait->link.sharing);
    wire_writer_free(&portrait->body);
    free(portrait);
}

static bool tables_are_quick(const struct config *config, const struct link_config *link)
{
    double effort = 0;

    for (size_t i = 0; i < link->n_classes && effort <= ESTIMATE_MAX_EFFORT; i++)
        effort += share_table_effort(&config->classes[link->classes[i]].source);
    return effort <= ESTIMATE_MAX_EFFORT;
}

static void note_meter(struct sitter *sitter, const struct meter *meter, uint64_t now)
{
    sitter->fit = fitted_share(meter->fit);
    sitter->age = (double)((int64_t)now - meter->fitted_at) / 1000;
    sitter->frames = meter->window.known;
    if (meter->remark[0])
        snprintf(sitter->remark, sizeof sitter->remark, "%s", meter->remark);
    else if (meter->absurd > 0)
        snprintf(sitter->remark, sizeof sitter->remark,
                 "frames dropped as far more than the link can take: %" PRIu64, meter->absurd);
    else if (meter->ignored > 0)
        snprintf(sitter->remark, sizeof sitter->remark,
                 "frames ignored as repeated or late: %" PRIu64, meter->ignored);
    else if (meter->window.size > 0 && meter->window.known < REFIT_MIN_FRAMES)
        snprintf(sitter->remark, sizeof sitter->remark, "too few frames to fit: it takes %d",
                 REFIT_MIN_FRAMES);
}

static void seat(struct sitter *sitter, const struct ledger *ledger, const struct link *link,
                 size_t place)
{
    const struct network *network = ledger->network;
    uint16_t id = network->class_ids[link->config->classes[place]];

    sitter->name = xstrdup(network->classes[id]->name);
    sitter->tariff = tariff_share(mix_tariff(link->mix, place));
    sitter->count = mix_count(link->mix, place);
    sitter->declared_bandwidth = network_declared(network, link, id)->bandwidth;
    sitter->refit = network->classes[id]->refit;
    if (link_meter(link, place))
        note_meter(sitter, link_meter(link, place), ledger->now);
}

static struct portrait *portrait_new(const struct daemon *daemon, const struct link *link,
                                     bool explains)
{
    const struct config *config = daemon->ledger.network->config;
    struct portrait *portrait = xcalloc(1, sizeof *portrait);
    size_t n = link->config->n_classes;

    portrait->errand =
        (struct errand){.worker = daemon->portrait_worker, .run = paint, .discard = discard};
    portrait->makes_tables = explains && link->config->spec.policy != POLICY_MANY_SOURCES &&
                             tables_are_quick(config, link->config);
    portrait->config = (struct link_config){.name = xstrdup(link->config->name),
                                            .spec = link->config->spec,
                                            .n_classes = n,
                                            .background = link->config->background,
                                            .background_only = link->config->background_only};
    portrait->link = (struct link){.config = &portrait->config,
                                   .reservations = link->reservations,
                                   .draining = link->draining};
    sharing_copy(&portrait->link.sharing, &link->sharing);
    portrait->classes = xcalloc(n, sizeof *portrait->classes);
    for (size_t i = 0; i < n; i++) {
        seat(&portrait->classes[i], &daemon->ledger, link, i);
        if (portrait->makes_tables)
            source_copy(&portrait->classes[i].declared,
                        &config->classes[link->config->classes[i]].source);
    }
    return portrait;
}

static enum outcome reply_portrait(struct request *request, const struct portrait *portrait)
{
    wire_put_bytes(reply_begin(&request->reply, WIRE_OK), portrait->body.data,
                   portrait->body.length);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}

static enum outcome begin_portrait(struct request *request)
{
    struct wire_str name = wire_get_str(&request->body);
    uint16_t id = request_read_whole(request) ? request_find_link(request, name) : NO_ID;

    if (id == NO_ID)
        return ANSWERED;
    bool explains = request->reply.type == WIRE_EXPLAIN;
    struct portrait *portrait =
        portrait_new(request->daemon, &request->daemon->ledger.network->links[id], explains);
    if (explains || portrait->config.spec.policy == POLICY_MANY_SOURCES) {
        request->client->progress.on_errand = true;
        errand_start(&request->client->portrait, &portrait->errand);
        return WAITING;
    }
    paint(&portrait->errand);
    reply_portrait(request, portrait);
    discard(portrait);
    return ANSWERED_SLOWLY;
}

enum outcome handle_link(struct request *request)
{
    struct client *client = request->client;

    if (!client->progress.on_errand)
        return begin_portrait(request);
    if (!client->portrait->done)
        return WAITING;
    reply_portrait(request, (const struct portrait *)client->portrait);
    errand_drop(&client->portrait);
    return ANSWERED_SLOWLY;
}
