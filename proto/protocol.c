#include "proto/protocol.h"

enum wire_framing wire_peek_frame(const uint8_t *bytes, size_t length, struct wire_header *header)
{
    struct wire_reader in = {.next = bytes, .left = length};

    if (length < WIRE_HEADER_SIZE)
        return WIRE_FRAME_PARTIAL;
    header->length = wire_get_u32(&in);
    header->version = wire_get_u8(&in);
    header->type = wire_get_u8(&in);
    header->status = wire_get_u16(&in);
    header->tag = wire_get_u32(&in);
    if (header->version != WIRE_VERSION)
        return WIRE_FRAME_BAD_VERSION;
    if (header->length > WIRE_MAX_BODY)
        return WIRE_FRAME_TOO_LONG;
    return in.left >= header->length ? WIRE_FRAME_WHOLE : WIRE_FRAME_PARTIAL;
}

size_t wire_begin_frame(struct wire_writer *out, uint8_t type, uint16_t status, uint32_t tag)
{
    size_t start = out->length;

    wire_put_u32(out, 0);
    wire_put_u8(out, WIRE_VERSION);
    wire_put_u8(out, type);
    wire_put_u16(out, status);
    wire_put_u32(out, tag);
    return start;
}

void wire_end_frame(struct wire_writer *out, size_t start)
{
    if (!out->failed)
        wire_store(out->data + start, out->length - start - WIRE_HEADER_SIZE, 4);
}

void wire_put_admission(struct wire_writer *out, const struct wire_admission *admission)
{
    wire_put_str(out, admission->id);
    wire_put_str(out, admission->owner);
    wire_put_str(out, admission->class_name);
    wire_put_u32(out, admission->count);
    wire_put_u32(out, admission->lease_ms);
    wire_put_u8(out, (uint8_t)admission->n_links);
    for (size_t i = 0; i < admission->n_links; i++)
        wire_put_str(out, admission->links[i]);
}

void wire_get_admission(struct wire_reader *in, struct wire_admission *admission)
{
    admission->id = wire_get_str(in);
    admission->owner = wire_get_str(in);
    admission->class_name = wire_get_str(in);
    admission->count = wire_get_u32(in);
    admission->lease_ms = wire_get_u32(in);
    admission->n_links = wire_get_u8(in);
    for (size_t i = 0; i < admission->n_links; i++)
        admission->links[i] = wire_get_str(in);
}
