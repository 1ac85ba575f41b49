/* One direction of one FIFO, and the promise that it keeps. */
#ifndef LIB_MODEL_LINK_H
#define LIB_MODEL_LINK_H

#include <stdbool.h>
#include <stddef.h>

/* Bounds on every rate other than 0, in bit/s. The fixed-point charges rely on them. */
#define RATE_MIN 1e-3
#define RATE_MAX 1e15

enum policy {
    POLICY_ADDITIVE,
    POLICY_MANY_SOURCES,
    POLICY_COUNT,
};

/* As the configuration spells them. */
extern const char *const policy_names[POLICY_COUNT];

struct link_spec {
    double capacity; /* bit/s */
    double buffer;   /* bits; may be 0 */
    double overflow; /* P(backlog > buffer) is at most this; between 0 and 1 */
    enum policy policy;
    bool only_buckets; /* every class that it carries is made of token buckets */
};

#define LINK_MAX_SHARES 64

/* So many connections, or such a part of the link. All zeros is no amount. */
struct amount {
    enum {
        AMOUNT_NONE,
        AMOUNT_CONNECTIONS,
        AMOUNT_PART
    } kind;
    double value;
};

struct share {
    size_t class; /* its place on the link */
    struct amount cap;
    struct amount keep;
};

/* θ = −ln(overflow) / buffer, per bit: how fast the backlog's tail must fall. May be infinite. */
double link_theta(const struct link_spec *link);

/* An order for sorting; 0 if the links are alike. */
int link_spec_compare(const struct link_spec *a, const struct link_spec *b);

#endif
