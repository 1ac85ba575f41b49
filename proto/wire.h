/*
 * Writing and reading the protocol's big-endian fields, in memory. Nothing here touches a socket.
 * Once a writer or reader has failed, its `failed` stays set, so a caller can handle all of its
 * fields and then check once.
 */
#ifndef PROTO_WIRE_H
#define PROTO_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define WIRE_MAX_STR 255

/* Borrowed bytes, of any value, with no NUL at the end. */
struct wire_str {
    const char *data;
    size_t length;
};

/* A buffer that grows. All zeros is an empty one. Fails for lack of memory or a str too long. */
struct wire_writer {
    uint8_t *data;
    size_t length;
    size_t capacity;
    bool failed;
};

/* Fails at the end of its bytes, and then gives zeros and empty strings. */
struct wire_reader {
    const uint8_t *next;
    size_t left;
    bool failed;
};

static inline struct wire_str wire_str_of(const char *text)
{
    return (struct wire_str){text, strlen(text)};
}

static inline bool wire_str_equal(struct wire_str a, struct wire_str b)
{
    return a.length == b.length && memcmp(a.data, b.data, a.length) == 0;
}

bool wire_grow(struct wire_writer *out, size_t more);
void wire_writer_free(struct wire_writer *out);

/* Drops the first `count` bytes. */
void wire_discard(struct wire_writer *out, size_t count);

/* Makes room for `more` bytes after `length`. */
static inline bool wire_reserve(struct wire_writer *out, size_t more)
{
    return out->capacity - out->length >= more || wire_grow(out, more);
}

static inline void wire_store(uint8_t *at, uint64_t value, size_t size)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < size; i++)
        at[i] = (uint8_t)(value >> 8 * (size - 1 - i));
}

static inline void wire_put(struct wire_writer *out, uint64_t value, size_t size)
{
    if (!wire_reserve(out, size))
        return;
    wire_store(out->data + out->length, value, size);
    out->length += size;
}

static inline void wire_put_u8(struct wire_writer *out, uint8_t value)
{
    wire_put(out, value, 1);
}

static inline void wire_put_u16(struct wire_writer *out, uint16_t value)
{
    wire_put(out, value, 2);
}

static inline void wire_put_u32(struct wire_writer *out, uint32_t value)
{
    wire_put(out, value, 4);
}

static inline void wire_put_u64(struct wire_writer *out, uint64_t value)
{
    wire_put(out, value, 8);
}

void wire_put_f64(struct wire_writer *out, double value);
void wire_put_bytes(struct wire_writer *out, const void *bytes, size_t length);
void wire_put_str(struct wire_writer *out, struct wire_str text);

/* A record is a u32 length and that many bytes, so that it can gain fields later. */
size_t wire_begin_record(struct wire_writer *out);
void wire_end_record(struct wire_writer *out, size_t start);

/* The next `size` bytes, or NULL. */
static inline const uint8_t *wire_take(struct wire_reader *in, size_t size)
{
    if (in->failed || size > in->left) {
        in->failed = true;
        return NULL;
    }
    in->next += size;
    in->left -= size;
    return in->next - size;
}

static inline uint64_t wire_get(struct wire_reader *in, size_t size)
{
    const uint8_t *at = wire_take(in, size);
    uint64_t value = 0;

    if (!at)
        return 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < size; i++)
        value = value << 8 | at[i];
    return value;
}

static inline uint8_t wire_get_u8(struct wire_reader *in)
{
    return (uint8_t)wire_get(in, 1);
}

static inline uint16_t wire_get_u16(struct wire_reader *in)
{
    return (uint16_t)wire_get(in, 2);
}

static inline uint32_t wire_get_u32(struct wire_reader *in)
{
    return (uint32_t)wire_get(in, 4);
}

static inline uint64_t wire_get_u64(struct wire_reader *in)
{
    return wire_get(in, 8);
}

static inline struct wire_str wire_get_str(struct wire_reader *in)
{
    size_t length = wire_get_u8(in);
    const uint8_t *at = wire_take(in, length);

    return at ? (struct wire_str){(const char *)at, length} : (struct wire_str){"", 0};
}

double wire_get_f64(struct wire_reader *in);
struct wire_reader wire_get_record(struct wire_reader *in);

#endif
