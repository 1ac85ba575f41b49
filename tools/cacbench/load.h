/* What to send, and where: the command line, checked. */
#ifndef TOOLS_CACBENCH_LOAD_H
#define TOOLS_CACBENCH_LOAD_H

#include "lib/base/error.h"
#include "tools/cli/cli.h"

/* An id is the run's prefix, the client's number and a serial number, in base 64. */
#define ID_PREFIX_DIGITS 7
#define ID_CLIENT_DIGITS 2
#define ID_SERIAL_DIGITS 7
#define ID_SIZE (ID_PREFIX_DIGITS + ID_CLIENT_DIGITS + ID_SERIAL_DIGITS)

/* A source is the run's prefix and a number. */
#define SOURCE_DIGITS 4
#define SOURCE_SIZE (ID_PREFIX_DIGITS + SOURCE_DIGITS)

#define OWNER_STEM "cacbench-"

enum mode {
    MODE_CHURN,
    MODE_FILL,
    MODE_PING,
};

/* The strings belong to argv or to the environment. */
struct load {
    const char *socket;
    bool redis;
    enum mode mode;
    const char *class_name;
    const char *const *links;
    size_t n_links;
    uint64_t streams;            /* of each session; 0 for plain admissions */
    uint64_t min_rate, max_rate; /* bit/s; 0 for the class's own */
    uint64_t sources;            /* 0 for none */
    uint64_t clients;
    uint64_t depth;
    uint64_t hold; /* for MODE_FILL, how many to admit */
    uint64_t time_ms;
    uint64_t lease_ms;
    uint64_t timeout_ms;
    bool probe;
    bool keep;
    char prefix[ID_PREFIX_DIGITS + 1];
    char owner[sizeof OWNER_STEM + ID_PREFIX_DIGITS];
};

extern const struct cli_option load_options[];

bool load_read(struct load *load, const struct cli_call *call, struct error *error);

static inline void put_id_digits(char *at, uint64_t value, size_t n_digits)
{
    static const char digits[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_.";

#pragma GCC unroll 8
    for (size_t i = 0; i < n_digits; i++)
        at[i] = digits[value >> 6 * (n_digits - 1 - i) & 63];
}

#endif
