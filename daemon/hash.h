/* SipHash under a random key, so that nobody can choose strings that collide. */
#ifndef DAEMON_HASH_H
#define DAEMON_HASH_H

#include <sodium/crypto_shorthash.h>
#include <sodium/randombytes.h>

#include "proto/wire.h"

struct hash_key {
    unsigned char bytes[crypto_shorthash_KEYBYTES];
};

static inline struct hash_key hash_key_random(void)
{
    struct hash_key key;

    randombytes_buf(key.bytes, sizeof key.bytes);
    return key;
}

static inline uint32_t hash_str(const struct hash_key *key, struct wire_str text)
{
    uint64_t hash;

    crypto_shorthash((unsigned char *)&hash, (const unsigned char *)text.data, text.length,
                     key->bytes);
    return (uint32_t)hash;
}

#endif
