#include "daemon/store/journal.h"

#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/base/report.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

/* Stored, so never renumbered. A new kind needs a new format version. */
enum record {
    RECORD_HOLD = 1,   /* an admission as on the wire, and str identity */
    RECORD_END = 2,    /* str id */
    RECORD_DRAINS = 3, /* the name of every draining link, and then an empty str */
    RECORD_FIT = 4,
};

#define LATEST_TIME (INT64_C(1) << 53) /* keeps a damaged time from overflowing a sum */

/* The arrivals of a fit, by their stored numbers. */
static const enum arrival_kind kinds[] = {ARRIVALS_FLUID, ARRIVALS_PERIODIC, ARRIVALS_POISSON};

void journal_hold(struct wire_writer *out, const struct reservation *reservation,
                  const struct network *network)
{
    wire_put_u8(out, RECORD_HOLD);
    reservation_put(out, reservation, network);
    wire_put_str(out, reservation_identity(reservation));
}

size_t journal_size(const struct reservation *reservation, const struct network *network)
{
    enum {
        FIXED = 14
    }; /* the kind, count, lease and path length, and four strings' lengths */
    size_t size = FIXED + reservation->id_length + reservation->owner_length +
                  reservation->identity_length +
                  network->class_names.by_id[reservation->class_id].length;

    for (size_t i = 0; i < reservation->n_links; i++)
        size += 1 + network->link_names.by_id[reservation->links[i]].length;
    return size;
}

void journal_end(struct wire_writer *out, struct wire_str id)
{
    wire_put_u8(out, RECORD_END);
    wire_put_str(out, id);
}

static void put_part(struct wire_writer *out, const struct part *part)
{
    uint8_t kind = COUNT_OF(kinds) - 1;

    while (kind > 0 && kinds[kind] != part->arrivals.kind)
        kind--;
    wire_put_u8(out, kind);
    wire_put_f64(out, part->arrivals.packet);
    wire_put_u32(out, part->count);
    wire_put_u8(out, (uint8_t)part->states);
    for (size_t i = 0; i < part->states; i++) {
        wire_put_f64(out, part->rates[i]);
        wire_put_f64(out, part->states == 2 ? part->transitions[1 + i] : 0);
    }
}

void journal_fit(struct wire_writer *out, const struct measurement *measurement,
                 const struct network *network)
{
    const struct fitted *fit = measurement->fit;

    wire_put_u8(out, RECORD_FIT);
    wire_put_str(out, network->link_names.by_id[measurement->link_id]);
    wire_put_str(out, network->class_names.by_id[measurement->class_id]);
    wire_put_str(out, wire_str_of(method_names[fit->method]));
    wire_put_u32(out, fit->frame_us);
    wire_put_u64(out, (uint64_t)fit->sampled_at);
    wire_put_u8(out, (uint8_t)fit->source.n_parts);
    for (size_t i = 0; i < fit->source.n_parts; i++)
        put_part(out, &fit->source.parts[i]);
}

void journal_drains(struct wire_writer *out, const struct network *network)
{
    wire_put_u8(out, RECORD_DRAINS);
    for (size_t i = 0; i < network->config->n_links; i++) {
        const struct link *link = network_link_at(network, i);
        if (link->draining)
            wire_put_str(out, wire_str_of(link->config->name));
    }
    wire_put_str(out, wire_str_of(""));
}

void replay_init(struct replay *replay, struct ledger *ledger, bool charges)
{
    *replay = (struct replay){.ledger = ledger, .charges = charges};
    reservations_init(&replay->orphans);
}

void replay_clear(struct replay *replay)
{
    reservations_clear(&replay->orphans);
}

static void flush(struct replay *replay)
{
    if (replay->charges)
        ledger_assign(replay->ledger, replay->ids, replay->outcomes, replay->n_waiting);
    else
        reservations_assign(&replay->ledger->reservations, replay->ids, replay->outcomes,
                            replay->n_waiting);
    replay->n_waiting = 0;
}

/* What is now held under `id`: at most one of the two. */
static void hold(struct replay *replay, struct wire_str id, struct reservation *reservation,
                 struct reservation *orphan)
{
    if (orphan || replay->orphans.count > 0)
        reservations_assign(&replay->orphans, &id, &orphan, 1);
    replay->ids[replay->n_waiting] = id;
    replay->outcomes[replay->n_waiting++] = reservation;
    if (replay->n_waiting == PREFETCH_IDS)
        flush(replay);
}

/* This is no fault unless it lasts: a later record may end the reservation. */
static void hold_orphan(struct replay *replay, struct wire_str id, const char *cause)
{
    struct terms terms = {
        .id = id, .owner = {cause, strnlen(cause, WIRE_MAX_STR)}, .identity = wire_str_of("")};

    hold(replay, id, NULL, reservation_new(&terms));
}

static bool replay_hold(struct replay *replay, struct wire_reader *in, struct error *error)
{
    struct wire_admission admission;
    struct terms terms;

    wire_get_admission(in, &admission);
    terms.identity = wire_get_str(in);
    if (in->failed || !admission_check(&admission, true, error))
        return false;
    if (terms_resolve(&terms, &admission, replay->ledger->network, error))
        hold(replay, admission.id, reservation_new(&terms), NULL);
    else
        hold_orphan(replay, admission.id, error->text);
    return true;
}

static void replay_drains(struct network *network, struct wire_reader *in)
{
    for (size_t i = 0; i < network->config->n_links; i++)
        network_link_at(network, i)->draining = false;
    for (struct wire_str name; (name = wire_get_str(in)).length > 0;) {
        struct link *link = network_link(network, name);
        if (link)
            link->draining = true;
    }
}

static bool in_range(double value)
{
    return value >= 0 && value <= 1e30;
}

static bool get_part(struct wire_reader *in, struct source *source, struct error *error)
{
    uint8_t kind = wire_get_u8(in);
    struct arrivals arrivals = {.kind = kinds[kind % COUNT_OF(kinds)], .packet = wire_get_f64(in)};
    uint32_t count = wire_get_u32(in);
    size_t states = wire_get_u8(in);
    double rates[2], transitions[4] = {0};
    bool sound = kind < COUNT_OF(kinds) && in_range(arrivals.packet) &&
                 (arrivals.packet > 0) == (kind > 0) && count > 0 && (states == 1 || states == 2);

    for (size_t i = 0; sound && i < states; i++) {
        rates[i] = wire_get_f64(in);
        transitions[1 + i] = wire_get_f64(in);
        sound = in_range(rates[i]) && in_range(transitions[1 + i]);
    }
    return sound ? source_add_chain(source, &arrivals, count, states, rates, transitions, error)
                 : fail(error, "a fit has a part that cannot be");
}

static bool get_source(struct wire_reader *in, struct source *source, struct error *error)
{
    for (size_t n = wire_get_u8(in); n > 0; n--) {
        if (!get_part(in, source, error))
            return false;
    }
    return source_mean(source) > 0 || fail(error, "a fit has no traffic");
}

/* Hands the fit over, not yet priced, if the configuration still asks for such a fit. */
static bool replay_fit(struct wire_reader *in, struct ledger *ledger, struct error *error)
{
    struct network *network = ledger->network;
    uint16_t link_id = numbering_find(&network->link_names, wire_get_str(in));
    uint16_t class_id = numbering_find(&network->class_names, wire_get_str(in));
    struct wire_str name = wire_get_str(in);
    uint32_t frame_us = wire_get_u32(in);
    int64_t sampled_at = (int64_t)(wire_get_u64(in) % LATEST_TIME);
    struct source source = {0};
    enum method method = 0;

    while (method < METHOD_COUNT && !wire_str_equal(name, wire_str_of(method_names[method])))
        method++;
    bool sound = method < METHOD_COUNT && frame_us > 0
                     ? get_source(in, &source, error)
                     : fail(error, "a fit has no method or frame");
    if (!sound || link_id == NO_ID || link_place(&network->links[link_id], class_id) == NO_ID ||
        network->classes[class_id]->refit.frame_us != frame_us) {
        source_clear(&source);
        return sound;
    }
    struct measurement *measurement =
        measurements_get(&ledger->measurements, network, link_id, class_id);
    fitted_free(measurement->restored);
    measurement->restored = fitted_new(method, frame_us, sampled_at, source);
    return true;
}

bool replay_batch(void *context, struct wire_reader records, struct error *error)
{
    struct replay *replay = context;
    bool sound = true;

    replay->bytes += records.left;
    while (sound && records.left > 0 && !records.failed) {
        uint8_t kind = wire_get_u8(&records);
        if (kind == RECORD_HOLD)
            sound = replay_hold(replay, &records, error);
        else if (kind == RECORD_END)
            hold(replay, wire_get_str(&records), NULL, NULL);
        else if (kind == RECORD_DRAINS)
            replay_drains(replay->ledger->network, &records);
        else if (kind == RECORD_FIT)
            sound = replay_fit(&records, replay->ledger, error);
        else
            sound = fail(error, "there is no record of kind %u", kind);
    }
    flush(replay);
    return records.failed ? fail(error, "a record is cut short") : sound;
}

static void list_orphans(const struct reservation_table *orphans)
{
    struct report report = {0};

    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        if (!orphans->slots[slot])
            continue;
        struct wire_str id = reservation_id(orphans->slots[slot]);
        struct wire_str cause = reservation_owner(orphans->slots[slot]);
        report_line(&report, "stored reservation '%s': %s", shown_bytes(id.data, id.length).text,
                    shown_bytes(cause.data, cause.length).text);
    }
    char *lines = report_take(&report);
    log_lines(lines);
    free(lines);
}

bool replay_check_orphans(const struct reservation_table *orphans, bool drop, struct error *error)
{
    size_t n = orphans->count;

    if (n == 0)
        return true;
    list_orphans(orphans);
    if (!drop)
        return fail(error,
                    "%zu stored reservation%s a link or class that the configuration lacks; put "
                    "that back, or start with --drop-orphans to go on without them",
                    n, n == 1 ? " needs" : "s need");
    log_warning("dropping %zu stored reservation%s", n, n == 1 ? "" : "s");
    return true;
}
