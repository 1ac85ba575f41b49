/* All that differs between driving cacd and driving Redis: the bytes of requests and replies. */
#ifndef TOOLS_CACBENCH_DIALECT_H
#define TOOLS_CACBENCH_DIALECT_H

#include "proto/wire.h"
#include "tools/cacbench/load.h"

enum verb {
    VERB_PING,
    VERB_ADMIT,
    VERB_RELEASE,
    N_VERBS,
};

enum outcome {
    OUTCOME_PONG,
    OUTCOME_ACCEPTED,
    OUTCOME_RELEASED,
    OUTCOME_REJECTED,
    OUTCOME_NOT_HELD,
    OUTCOME_ERROR,     /* nothing changed */
    OUTCOME_UNKNOWN,   /* an error that may have changed something */
    OUTCOME_BAD_INPUT, /* an error that every further request would get too */
    N_OUTCOMES,
    OUTCOME_PARTIAL, /* the rest of the reply is still to come */
    OUTCOME_GARBLED,
};

/* A request that is encoded once. To send it, copy the bytes and write an id at `id_at`. */
struct prepared_request {
    struct wire_writer bytes;
    size_t id_at;
    size_t stream_size; /* of each of the streams with which a session ends */
};

struct dialect {
    const char *server;

    /* Encodes the requests, which the caller frees, and sets up the server if it needs that. */
    bool (*prepare)(const struct load *load, struct prepared_request prepared[N_VERBS],
                    struct error *error);

    /* Takes a reply from `in` unless it is partial. For an error, `message` points into it. */
    enum outcome (*take_reply)(struct wire_reader *in, enum verb verb, struct wire_str *message);

    /*
     * Gives the streams of the run's n-th session their rates and sources. `end` is the end of a
     * copy of the prepared request. NULL if the server has no sessions.
     */
    void (*vary)(const struct load *load, const struct prepared_request *prepared, uint8_t *end,
                 uint64_t n);
};

extern const struct dialect cacd_dialect;
extern const struct dialect redis_dialect;

#endif
