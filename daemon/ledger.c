#include "daemon/ledger.h"

#include <stdlib.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"

#define EXPIRIES_PER_TURN 512

void ledger_init(struct ledger *ledger, struct network *network)
{
    *ledger = (struct ledger){.network = network};
    roster_init(&ledger->roster);
}

void ledger_clear(struct ledger *ledger)
{
    ledger_settle(ledger);
    free(ledger->changes);
    meters_clear(&ledger->meters);
    leases_clear(&ledger->leases);
    roster_clear(&ledger->roster);
    network_free(ledger->network);
}

uint64_t ledger_read_clock(struct ledger *ledger)
{
    uint64_t before = ledger->now;

    ledger->now_ns = monotonic_ns();
    ledger->now = ledger->now_ns / 1000000;
    /* The loop has a heartbeat, so the process was stopped or starved. */
    if (ledger->now - before > LEASE_STALL_MS)
        leases_restart(&ledger->leases, ledger->now);
    return ledger->now;
}

uint64_t link_room(const struct link *link, size_t place, uint64_t refused,
                   enum wire_reason *reason)
{
    static const enum wire_reason reasons[] = {[LIMIT_BANDWIDTH] = WIRE_REASON_BANDWIDTH,
                                               [LIMIT_PACKET_SCALE] = WIRE_REASON_PACKET_SCALE,
                                               [LIMIT_SHARE] = WIRE_REASON_SHARE};

    if (link->draining) {
        *reason = WIRE_REASON_DRAINING;
        return 0;
    }
    struct room room = sharing_room(&link->sharing, link->mix, place, refused);
    *reason = reasons[room.limit];
    return room.connections;
}

static bool link_admits(const struct link *link, const struct terms *terms, struct refusal *refusal)
{
    size_t place = link->places[terms->class_id];

    if (terms->forced
            ? terms->count <= MIX_MAX_CONNECTIONS - mix_connections(link->mix)
            : !link->draining && sharing_admits(&link->sharing, link->mix, place, terms->count))
        return true;
    refusal->room = link_room(link, place, terms->count, &refusal->reason);
    return false;
}

/* For a link that carries `old`. Asking for no more than is held needs no room. */
static bool link_admits_instead(const struct link *link, const struct terms *terms,
                                const struct reservation *old, struct refusal *refusal)
{
    size_t place = link->places[old->class_id];

    if (terms->class_id == old->class_id && terms->count <= old->count)
        return true;
    mix_remove(link->mix, place, old->count);
    bool admits = link_admits(link, terms, refusal);
    mix_add(link->mix, place, old->count);
    return admits;
}

bool ledger_fits(struct ledger *ledger, const struct terms *terms, const struct reservation *old,
                 struct refusal *refusal)
{
    bool fits = true;

    for (size_t i = 0; i < terms->n_links; i++) {
        struct refusal here = {.link_id = terms->links[i]};
        const struct link *link = &ledger->network->links[here.link_id];
        if (old && reservation_uses(old, here.link_id)
                ? link_admits_instead(link, terms, old, &here)
                : link_admits(link, terms, &here))
            continue;
        if (fits || here.room < refusal->room)
            *refusal = here;
        fits = false;
        if (here.room == 0)
            break;
    }
    return fits;
}

static void charge(struct ledger *ledger, struct reservation *reservation)
{
    for (size_t i = 0; i < reservation->n_links; i++) {
        struct link *link = &ledger->network->links[reservation->links[i]];
        mix_add(link->mix, link->places[reservation->class_id], reservation->count);
        link->reservations++;
    }
    leases_add(&ledger->leases, reservation, ledger->now);
}

void ledger_charge_all(struct ledger *ledger)
{
    for (size_t slot = 0; slot < ledger->roster.n_slots; slot++) {
        if (ledger->roster.slots[slot])
            charge(ledger, ledger->roster.slots[slot]);
    }
}

static void refund(struct ledger *ledger, const struct reservation *reservation)
{
    for (size_t i = 0; i < reservation->n_links; i++) {
        struct link *link = &ledger->network->links[reservation->links[i]];
        mix_remove(link->mix, link->places[reservation->class_id], reservation->count);
        link->reservations--;
    }
    leases_remove(&ledger->leases, reservation);
}

static void apply(struct ledger *ledger, struct change change)
{
    if (!change.old && !change.new) {
        ledger->network->links[change.link_id].draining = change.draining;
        return;
    }
    if (change.old)
        refund(ledger, change.old);
    if (change.new)
        charge(ledger, change.new);
    roster_replace(&ledger->roster, change.old, change.new);
}

static void apply_for_good(struct ledger *ledger, struct reservation *old, struct reservation *new)
{
    if (old || new)
        apply(ledger, (struct change){.old = old, .new = new});
    free(old);
}

void ledger_assign(struct ledger *ledger, const struct wire_str *ids, struct reservation **news,
                   size_t n)
{
    roster_expect(&ledger->roster, ids, n);
    for (size_t i = 0; i < n; i++)
        apply_for_good(ledger, roster_find(&ledger->roster, ids[i]), news[i]);
}

void ledger_empty(struct ledger *ledger)
{
    for (size_t slot = 0; slot < ledger->roster.n_slots; slot++)
        apply_for_good(ledger, ledger->roster.slots[slot], NULL);
    for (size_t i = 0; i < ledger->network->config->n_links; i++)
        network_link_at(ledger->network, i)->draining = false;
}

static void make_change(struct ledger *ledger, struct change change)
{
    ledger->changes =
        xgrow(ledger->changes, ledger->n_changes, &ledger->changes_capacity, sizeof change);
    ledger->changes[ledger->n_changes++] = change;
    apply(ledger, change);
}

void ledger_replace(struct ledger *ledger, struct reservation *old, const struct terms *terms)
{
    make_change(ledger, (struct change){.old = old, .new = terms ? reservation_new(terms) : NULL});
}

void ledger_drain(struct ledger *ledger, uint16_t link_id, bool draining)
{
    if (ledger->network->links[link_id].draining != draining)
        make_change(ledger, (struct change){.link_id = link_id, .draining = draining});
}

size_t ledger_expire(struct ledger *ledger)
{
    size_t before = ledger->n_changes;

    for (int i = 0; i < EXPIRIES_PER_TURN && leases_next(&ledger->leases) <= ledger->now; i++) {
        struct reservation *expired = leases_review(&ledger->leases, ledger->now);
        if (expired)
            ledger_replace(ledger, expired, NULL);
    }
    return ledger->n_changes - before;
}

void ledger_settle(struct ledger *ledger)
{
    for (size_t i = 0; i < ledger->n_changes; i++)
        free(ledger->changes[i].old);
    ledger->n_changes = 0;
}

void ledger_undo(struct ledger *ledger)
{
    while (ledger->n_changes > 0) {
        struct change done = ledger->changes[--ledger->n_changes];
        apply(ledger, (struct change){done.new, done.old, done.link_id, !done.draining});
        free(done.new);
    }
}
