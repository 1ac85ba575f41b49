/*
 * A link as the mathematics sees it: one direction of one FIFO queue, with a capacity C, a buffer B
 * and the promise that the backlog exceeds B with a probability of at most p.
 */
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

/* A decision walks all of a link's shares, with an array of this size on the stack. */
#define LINK_MAX_SHARES 64

/* A number of connections, or a fraction of the link. All zeros means that none was given. */
struct amount {
    enum {
        AMOUNT_NONE,
        AMOUNT_CONNECTIONS,
        AMOUNT_FRACTION
    } kind;
    double value;
};

/* One entry of a link's `shares`: the most that a class may hold, and what is kept for it. */
struct share {
    size_t class; /* its index among the link's classes */
    struct amount cap;
    struct amount keep;
};

/* θ = −ln(overflow) / buffer, per bit: how fast the backlog's tail must fall. May be infinite. */
double link_theta(const struct link_spec *link);

/* An order for sorting; 0 if the links are alike. */
int link_spec_compare(const struct link_spec *a, const struct link_spec *b);

#endif
