/* A sorted set of names, for thousands and not for millions. It owns copies of them. */
#ifndef DAEMON_BASE_NAME_SET_H
#define DAEMON_BASE_NAME_SET_H

#include "proto/wire.h"

/* All zeros is an empty set. */
struct name_set {
    struct wire_str *names;
    size_t n;
    size_t capacity;
};

/* Adds the name if it is to be `present`, and otherwise removes it. Either may be so already. */
void name_set_put(struct name_set *set, struct wire_str name, bool present);
void name_set_clear(struct name_set *set);

#endif
