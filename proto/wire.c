#include "proto/wire.h"

#include <stdlib.h>

bool wire_grow(struct wire_writer *out, size_t more)
{
    size_t capacity = out->capacity ? out->capacity : 256;

    while (capacity - out->length < more)
        capacity *= 2;
    uint8_t *data = realloc(out->data, capacity);
    if (!data) {
        out->failed = true;
        return false;
    }
    out->data = data;
    out->capacity = capacity;
    return true;
}

void wire_writer_free(struct wire_writer *out)
{
    free(out->data);
    *out = (struct wire_writer){0};
}

void wire_discard(struct wire_writer *out, size_t count)
{
    out->length -= count;
    if (count && out->length)
        memmove(out->data, out->data + count, out->length);
}

void wire_put_f64(struct wire_writer *out, double value)
{
    uint64_t bits;

    memcpy(&bits, &value, sizeof bits);
    wire_put_u64(out, bits);
}

void wire_put_bytes(struct wire_writer *out, const void *bytes, size_t length)
{
    if (length == 0 || !wire_reserve(out, length))
        return;
    memcpy(out->data + out->length, bytes, length);
    out->length += length;
}

void wire_put_str(struct wire_writer *out, struct wire_str text)
{
    if (text.length > WIRE_MAX_STR) {
        out->failed = true;
        return;
    }
    wire_put_u8(out, (uint8_t)text.length);
    wire_put_bytes(out, text.data, text.length);
}

size_t wire_begin_record(struct wire_writer *out)
{
    wire_put_u32(out, 0);
    return out->length;
}

void wire_end_record(struct wire_writer *out, size_t start)
{
    if (!out->failed)
        wire_store(out->data + start - 4, out->length - start, 4);
}

double wire_get_f64(struct wire_reader *in)
{
    uint64_t bits = wire_get_u64(in);
    double value;

    memcpy(&value, &bits, sizeof value);
    return value;
}

struct wire_reader wire_get_record(struct wire_reader *in)
{
    size_t length = wire_get_u32(in);
    const uint8_t *at = wire_take(in, length);

    return (struct wire_reader){.next = at, .left = at ? length : 0, .failed = !at};
}
