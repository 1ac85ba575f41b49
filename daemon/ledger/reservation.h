/* One reservation, packed into one allocation, since there may be ten million of them. */
#ifndef DAEMON_LEDGER_RESERVATION_H
#define DAEMON_LEDGER_RESERVATION_H

#include "daemon/ledger/network.h"
#include "proto/protocol.h"

/* What a reservation says, unpacked. The strings are borrowed. */
struct terms {
    struct wire_str id;
    struct wire_str owner;
    struct wire_str identity; /* who made it, such as "uid:1000" */
    uint32_t count;
    uint32_t lease_ms; /* 0: none */
    bool forced;       /* asked for by an administrator, whatever the room; not kept */
    uint16_t class_id;
    size_t n_links;
    uint16_t links[WIRE_MAX_PATH];
};

/* The terms never change: a change makes a new reservation, and so can be undone. */
struct reservation {
    uint32_t hash;            /* of the id; kept by the reservation table */
    uint32_t slot;            /* kept by the reservation table */
    uint32_t lease_rank : 30; /* this and the next two are kept by the lease queue */
    bool renewed : 1;         /* since it was made, or read from the journal */
    bool renewal_unstored : 1;
    uint32_t count;
    uint32_t lease_ms;
    uint16_t class_id;
    uint8_t n_links;
    uint8_t id_length;
    uint8_t owner_length;
    uint8_t identity_length;
    uint16_t links[]; /* and after them the three strings */
};

/* free() it. */
struct reservation *reservation_new(const struct terms *terms);
void reservation_terms(const struct reservation *reservation, struct terms *terms);

static inline struct wire_str reservation_id(const struct reservation *reservation)
{
    return (struct wire_str){(const char *)(reservation->links + reservation->n_links),
                             reservation->id_length};
}

static inline struct wire_str reservation_owner(const struct reservation *reservation)
{
    return (struct wire_str){reservation_id(reservation).data + reservation->id_length,
                             reservation->owner_length};
}

static inline struct wire_str reservation_identity(const struct reservation *reservation)
{
    return (struct wire_str){reservation_owner(reservation).data + reservation->owner_length,
                             reservation->identity_length};
}

/* What a reservation takes besides its own allocation: malloc's header, the table and the lease. */
#define RESERVATION_OVERHEAD 64

static inline size_t reservation_size(const struct reservation *reservation)
{
    struct wire_str last = reservation_identity(reservation);

    return RESERVATION_OVERHEAD + (size_t)(last.data + last.length - (const char *)reservation);
}

/* The same for the reservation that these terms would make. */
static inline size_t terms_size(const struct terms *terms)
{
    return RESERVATION_OVERHEAD + offsetof(struct reservation, links) +
           terms->n_links * sizeof terms->links[0] + terms->id.length + terms->owner.length +
           terms->identity.length;
}

bool reservation_uses(const struct reservation *reservation, uint16_t link_id);

/* The bytes in its strings and in the names of its class and links, with a length for each. */
size_t reservation_text_size(const struct reservation *reservation, const struct network *network);

/* Writes the body of the ADMIT that would make this reservation. */
void reservation_put(struct wire_writer *out, const struct reservation *reservation,
                     const struct network *network);

/* What holds in any network: a count, a path with no link twice, and perhaps an id. */
bool admission_check(const struct wire_admission *admission, bool needs_id, struct error *error);

/* Turns names into ids. Fails, saying which, if a link is unknown or does not carry the class. */
bool terms_resolve(struct terms *terms, const struct wire_admission *admission,
                   const struct network *network, struct error *error);

#endif
