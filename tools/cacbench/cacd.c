/* The load in cacd's wire protocol. */
#include "proto/protocol.h"
#include "tools/cacbench/dialect.h"

/* 2^32 over the golden ratio. Its multiples, modulo 2^32, spread evenly however few are taken. */
#define GOLDEN_STEP 2654435769U

static const uint8_t types[N_VERBS] = {
    [VERB_PING] = WIRE_PING,
    [VERB_ADMIT] = WIRE_ADMIT,
    [VERB_RELEASE] = WIRE_RELEASE,
};

static void put_stream(struct wire_writer *out, const struct load *load,
                       const struct wire_admission *admission)
{
    char source[SOURCE_SIZE] = {0};

    memcpy(source, load->prefix, ID_PREFIX_DIGITS);
    wire_put_str(out, admission->class_name);
    wire_put_u32(out, admission->count);
    wire_put_u64(out, 0);
    wire_put_str(out, (struct wire_str){source, load->sources ? SOURCE_SIZE : 0});
    wire_put_u8(out, (uint8_t)admission->n_links);
    for (size_t i = 0; i < admission->n_links; i++)
        wire_put_str(out, admission->links[i]);
}

static void put_session(struct prepared_request *prepared, const struct load *load,
                        const struct wire_admission *admission)
{
    struct wire_writer *out = &prepared->bytes;

    wire_put_str(out, admission->id);
    wire_put_str(out, admission->owner);
    wire_put_u32(out, admission->lease_ms);
    wire_put_u64(out, 1); /* a token, so that the daemon stores one as it does for real clients */
    wire_put_u8(out, WIRE_MODE_PUT);
    wire_put_u8(out, 0); /* precedence */
    wire_put_u8(out, 0); /* preempt */
    wire_put_u8(out, 1); /* choices */
    wire_put_u16(out, (uint16_t)load->streams);
    for (size_t i = 0; i < load->streams; i++) {
        size_t start = out->length;

        put_stream(out, load, admission);
        prepared->stream_size = out->length - start;
    }
}

/* All copies of a source have the same rate. Without sources, every stream has its own. */
static void vary(const struct load *load, const struct prepared_request *prepared, uint8_t *end,
                 uint64_t n)
{
    for (uint64_t i = 0; i < load->streams; i++) {
        uint8_t *stream = end - (load->streams - i) * prepared->stream_size;
        uint8_t *rate =
            stream + 1 + stream[0] + sizeof(uint32_t); /* past the class and the count */
        uint64_t number = n * load->streams + i;

        if (load->sources) {
            number %= load->sources;
            put_id_digits((char *)rate + sizeof(uint64_t) + 1 + ID_PREFIX_DIGITS, number,
                          SOURCE_DIGITS);
        }
        double fraction = (uint32_t)(number * GOLDEN_STEP) / 0x1p32;
        wire_store(
            rate, load->min_rate + (uint64_t)(fraction * (double)(load->max_rate - load->min_rate)),
            sizeof(uint64_t));
    }
}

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
        bool is_session = verb == VERB_ADMIT && load->streams > 0;
        size_t start = wire_begin_frame(out, is_session ? WIRE_RESERVE : types[verb], 0, 0);

        if (is_session)
            put_session(&prepared[verb], load, &admission);
        else if (verb == VERB_ADMIT)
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
    if ((header.type == WIRE_RESERVE ? WIRE_ADMIT : header.type) != types[verb])
        return OUTCOME_GARBLED;
    if (header.status == WIRE_REJECTED)
        return OUTCOME_REJECTED;
    if (verb == VERB_RELEASE)
        return wire_get_u8(&body) ? OUTCOME_RELEASED : OUTCOME_NOT_HELD;
    return verb == VERB_ADMIT ? OUTCOME_ACCEPTED : OUTCOME_PONG;
}

const struct dialect cacd_dialect = {"cacd", prepare, take_reply, vary};
