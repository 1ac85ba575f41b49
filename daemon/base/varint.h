/* Numbers in as few bytes as they need, for the journal and for packed reservations. */
#ifndef DAEMON_BASE_VARINT_H
#define DAEMON_BASE_VARINT_H

#include "proto/wire.h"

/* Seven bits in each byte, the lowest first. The top bit says that another byte follows. */
static inline void put_varint(struct wire_writer *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        wire_put_u8(out, (uint8_t)(value | 0x80));
    wire_put_u8(out, (uint8_t)value);
}

/* Fails on a value above `most`. */
static inline uint64_t get_varint(struct wire_reader *in, uint64_t most)
{
    uint64_t value = 0;

    for (unsigned shift = 0; shift < 63; shift += 7) {
        uint8_t byte = wire_get_u8(in);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (value > most)
            break;
        if (byte < 0x80)
            return value;
    }
    in->failed = true;
    return 0;
}

#endif
