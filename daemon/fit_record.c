#include "daemon/fit_record.h"

#include "lib/base/memory.h"

#define LATEST_TIME (INT64_C(1) << 53)

/* By their stored numbers. */
static const enum arrival_kind kinds[] = {ARRIVALS_FLUID, ARRIVALS_PERIODIC, ARRIVALS_POISSON};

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

void fit_record_put(struct wire_writer *out, const struct meter *meter,
                    const struct network *network)
{
    const struct fitted *fit = meter->fit;

    wire_put_str(out, network->link_names.by_id[meter->link_id]);
    wire_put_str(out, network->class_names.by_id[meter->class_id]);
    wire_put_str(out, wire_str_of(method_names[fit->method]));
    wire_put_u32(out, fit->frame_us);
    wire_put_u64(out, (uint64_t)fit->sampled_at);
    wire_put_u8(out, (uint8_t)fit->source.n_parts);
    for (size_t i = 0; i < fit->source.n_parts; i++)
        put_part(out, &fit->source.parts[i]);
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

bool fit_record_replay(struct wire_reader *in, struct ledger *ledger, struct error *error)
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
    struct meter *meter = meters_get(&ledger->meters, network, link_id, class_id);
    fitted_free(meter->arrived);
    meter->arrived = fitted_new(method, frame_us, sampled_at, source);
    return true;
}
