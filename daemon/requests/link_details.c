#include "daemon/requests/link_details.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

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
    wire_put_u64(out, link_connections(link));
    wire_put_u64(out, link->reservations);
    wire_put_f64(out, estimate.overflow);
    wire_put_f64(out, estimate.time_scale);
}

/* `tabled` is the same mix under many-sources, or NULL. */
static void put_class(struct wire_writer *out, const struct link_snapshot *snapshot, size_t place,
                      struct mix *tabled)
{
    const struct network *network = snapshot->network;
    const struct link *link = &snapshot->link;
    const struct class_config *config = network_class_at(network, link, place);
    const struct class_snapshot *class = &snapshot->classes[place];
    size_t record = wire_begin_record(out);
    enum wire_reason reason;

    wire_put_str(out, wire_str_of(config->name));
    wire_put_str(out, wire_str_of(class->fit ? method_names[class->fit->method] : "declared"));
    wire_put_u64(out, link_reserved(link, place));
    wire_put_f64(out, class->member.tariff->mean);
    wire_put_f64(out, class->member.tariff->top_rate);
    wire_put_f64(out, class->member.tariff->bandwidth);
    wire_put_u64(out, link_room(link, place, MIX_TOO_MANY, &reason));
    wire_put_u8(out, reason);
    wire_put_u64(out, mix_additive_room(link->mix, place).connections);
    wire_put_u64(out, tabled ? mix_room(tabled, place).connections : WIRE_ROOM_UNKNOWN);
    wire_put_u8(out, place == link->config->background);
    wire_put_f64(out,
                 network_declared(network, link, network_id_at(network, link, place))->bandwidth);
    wire_put_f64(out, class->fit ? class->fit_age : NAN);
    wire_put_u32(out, config->refit.frame_us);
    wire_put_u32(out, (uint32_t) class->frames);
    wire_put_str(out, wire_str_of(class->remark ? class->remark : ""));
    wire_end_record(out, record);
}

static bool tables_are_quick(const struct config *config, const struct link_config *link)
{
    double effort = 0;

    for (size_t i = 0; i < link->n_classes && effort <= ESTIMATE_MAX_EFFORT; i++)
        effort += charge_table_effort(&config->classes[link->classes[i]].source);
    return effort <= ESTIMATE_MAX_EFFORT;
}

/* The link's mix as it would be under many-sources. */
static struct mix *mix_with_tables(const struct link_snapshot *snapshot)
{
    struct tariff *tariffs[CONFIG_MAX_CLASSES] = {0};
    struct link_spec spec = snapshot->link.config->spec;

    spec.policy = POLICY_MANY_SOURCES;
    for (size_t place = 0; place < snapshot->link.config->n_classes; place++) {
        const struct class_config *class =
            network_class_at(snapshot->network, &snapshot->link, place);
        const struct fitted *fit = snapshot->classes[place].fit;
        struct tariff *declared = tariff_new(&class->source, &spec);
        tariffs[place] =
            fit ? tariff_for_fit(&fit->source, declared, class->refit.floor) : tariff_ref(declared);
        tariff_free(declared);
    }
    return link_snapshot_mix(snapshot, tariffs);
}

static void write_details(struct job *job)
{
    struct link_details *details = (struct link_details *)job;
    const struct link *link = link_snapshot_open(&details->snapshot);
    bool has_tables = link->config->spec.policy == POLICY_MANY_SOURCES;
    bool makes_tables = details->explains && !has_tables &&
                        tables_are_quick(details->snapshot.network->config, link->config);
    struct mix *made = makes_tables ? mix_with_tables(&details->snapshot) : NULL;
    struct mix *tabled = has_tables ? link->mix : made;
    struct wire_writer *out = &details->body;
    size_t record = wire_begin_record(out);

    put_link_fields(out, link, tabled ? mix_estimate_overflow(tabled) : ESTIMATE_UNKNOWN);
    wire_end_record(out, record);
    wire_put_u16(out, (uint16_t)link->config->n_classes);
    for (size_t place = 0; place < link->config->n_classes; place++)
        put_class(out, &details->snapshot, place, tabled);
    if (out->failed)
        out_of_memory();
    mix_free(made);
    link_snapshot_close(&details->snapshot);
}

static void discard(void *job)
{
    struct link_details *details = job;

    link_snapshot_clear(&details->snapshot);
    wire_writer_free(&details->body);
    free(details);
}

struct link_details *link_details_new(struct worker *worker, const struct ledger *ledger,
                                      const struct link *link, bool explains)
{
    struct link_details *details = xcalloc(1, sizeof *details);

    details->job = (struct job){.worker = worker, .run = write_details, .discard = discard};
    details->explains = explains;
    link_snapshot_take(&details->snapshot, ledger, link);
    return details;
}
