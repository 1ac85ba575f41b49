/* The load in cacd's wire protocol. */
#include "proto/protocol.h"
#include "tools/cacbench/dialect.h"

static const uint8_t types[N_VERBS] = {
    [VERB_PING] = WIRE_PING,
    [VERB_ADMIT] = WIRE_ADMIT,
    [VERB_RELEASE] = WIRE_RELEASE,
};

static bool prepare(const struct load *load, struct prepared_request prepared[N_VERBS],
                    struct error *error)
{
    static const char blank_id[ID_SIZE];
    struct wire_admission admission = {
        .id = {blank_id, ID_SIZE},
        .owner = wire_str_of(load->owner),
        .class_name = wire_str_of(load->class_name ? load->class_name : ""),
        .count = 1,
        .lease_ms = (uint32_t)load->lease_ms,
        .n_links = load->n_links,
    };

    (void)error;
    for (size_t i = 0; i < load->n_links; i++)
        admission.links[i] = wire_str_of(load->links[i]);
    for (enum verb verb = 0; verb < N_VERBS; verb++) {
        struct wire_writer *out = &prepared[verb].bytes;
        size_t start = wire_begin_frame(out, types[verb], 0, 0);

        if (verb == VERB_ADMIT)
            wire_put_admission(out, &admission);
        else if (verb == VERB_RELEASE)
            wire_put_str(out, admission.id);
        wire_end_frame(out, start);
        prepared[verb].id_at = WIRE_HEADER_SIZE + 1;
    }
    return true;
}

static enum outcome read_error(uint16_t status, struct wire_reader *body, struct wire_str *message)
{
    *message = wire_get_str(body);
    if (status == WIRE_UNKNOWN_NAME || status == WIRE_MALFORMED)
        return OUTCOME_BAD_INPUT;
    if (status == WIRE_UNAVAILABLE && wire_get_u8(body) == WIRE_CAUSE_UNKNOWN_OUTCOME)
        return OUTCOME_UNKNOWN;
    return OUTCOME_ERROR;
}

static enum outcome take_reply(struct wire_reader *in, enum verb verb, struct wire_str *message)
{
    struct wire_header header;
    enum wire_framing framing = wire_peek_frame(in->next, in->left, &header);

    if (framing != WIRE_FRAME_WHOLE)
        return framing == WIRE_FRAME_PARTIAL ? OUTCOME_PARTIAL : OUTCOME_GARBLED;
    wire_take(in, WIRE_HEADER_SIZE);
    struct wire_reader body = {.next = wire_take(in, header.length), .left = header.length};

    if (header.status > WIRE_REJECTED)
        return read_error(header.status, &body, message);
    if (header.type != types[verb])
        return OUTCOME_GARBLED;
    if (header.status == WIRE_REJECTED)
        return OUTCOME_REJECTED;
    if (verb == VERB_RELEASE)
        return wire_get_u8(&body) ? OUTCOME_RELEASED : OUTCOME_NOT_HELD;
    return verb == VERB_ADMIT ? OUTCOME_ACCEPTED : OUTCOME_PONG;
}

const struct dialect cacd_dialect = {"cacd", prepare, take_reply};
