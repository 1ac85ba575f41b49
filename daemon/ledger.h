/*
 * What is reserved, and what that costs each link. Changes take effect at once and are remembered
 * until ledger_settle() keeps them or ledger_undo() takes them back. The event loop owns it all.
 */
#ifndef DAEMON_LEDGER_H
#define DAEMON_LEDGER_H

#include "daemon/leases.h"
#include "daemon/meter.h"
#include "daemon/network.h"
#include "daemon/roster.h"

/* Work that can pause does so after this long, to let requests in. */
#define TURN_SLICE_NS 500000

/* After a longer time in which no renewal could be served, every lease starts again. */
#define LEASE_STALL_MS 600

/* A reservation made, replaced or ended; or, with neither, a link's drain flag set. */
struct change {
    struct reservation *old;
    struct reservation *new;
    uint16_t link_id;
    bool draining;
};

struct ledger {
    struct network *network;
    uint64_t now; /* monotonic milliseconds, as of this turn of the loop */
    uint64_t now_ns;
    struct roster roster;
    struct leases leases;
    struct meters meters;
    struct change *changes;
    size_t n_changes;
    size_t changes_capacity;
};

struct refusal {
    enum wire_reason reason;
    uint16_t link_id;
    uint64_t room;
};

/* Takes `network` over. */
void ledger_init(struct ledger *ledger, struct network *network);
void ledger_clear(struct ledger *ledger);

/* Sets `now`, and returns it. */
uint64_t ledger_read_clock(struct ledger *ledger);

/*
 * Whether every link of the path has room, not counting `old`, which may be NULL. If not, names
 * the link with the least.
 */
bool ledger_fits(struct ledger *ledger, const struct terms *terms, const struct reservation *old,
                 struct refusal *refusal);

/* Makes a reservation if `old` is NULL, ends one if `terms` is, else replaces. Checks nothing. */
void ledger_replace(struct ledger *ledger, struct reservation *old, const struct terms *terms);
void ledger_drain(struct ledger *ledger, uint16_t link_id, bool draining);

/* For changes that are stored already, and so never undone. The first is like roster_assign(). */
void ledger_assign(struct ledger *ledger, const struct wire_str *ids, struct reservation **news,
                   size_t n);
void ledger_empty(struct ledger *ledger);

/* Charges the reservations that were put straight into the roster, and starts their leases. */
void ledger_charge_all(struct ledger *ledger);

/* Ends a bounded number of the reservations whose leases have run out. Returns it. */
size_t ledger_expire(struct ledger *ledger);

void ledger_settle(struct ledger *ledger);
void ledger_undo(struct ledger *ledger);

/*
 * How many more connections of the class at `place` the link accepts now, and what stops more.
 * `refused` is a number that it is known not to accept.
 */
uint64_t link_room(const struct link *link, size_t place, uint64_t refused,
                   enum wire_reason *reason);

#endif
