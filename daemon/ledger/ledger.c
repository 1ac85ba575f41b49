#include "daemon/ledger/ledger.h"

#include <stdlib.h>

#include "lib/base/memory.h"

#define EXPIRIES_PER_TURN 512 /* a fraction of a millisecond of work */

void ledger_init(struct ledger *ledger, struct network *network)
{
    *ledger = (struct ledger){.network = network};
    reservations_init(&ledger->reservations);
}

void ledger_clear(struct ledger *ledger)
{
    ledger_keep(ledger);
    free(ledger->changes);
    measurements_clear(&ledger->measurements);
    leases_clear(&ledger->leases);
    reservations_clear(&ledger->reservations);
    network_free(ledger->network);
}

uint64_t ledger_read_clock(struct ledger *ledger)
{
    uint64_t before = ledger->now;

    ledger->now_ns = monotonic_ns();
    ledger->now = ledger->now_ns / 1000000;
    /* The loop turns even when idle, so the process was stopped or got no processor time. */
    if (ledger->now - before > LEASE_STALL_MS)
        leases_restart(&ledger->leases, ledger->now);
    return ledger->now;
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
    for (size_t slot = 0; slot < ledger->reservations.n_slots; slot++) {
        if (ledger->reservations.slots[slot])
            charge(ledger, ledger->reservations.slots[slot]);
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
    if (change.kind == CHANGE_DRAIN) {
        ledger->network->links[change.link_id].draining ^= true;
        return;
    }
    if (change.old)
        refund(ledger, change.old);
    if (change.new)
        charge(ledger, change.new);
    reservations_replace(&ledger->reservations, change.old, change.new);
}

static void apply_stored(struct ledger *ledger, struct reservation *old, struct reservation *new)
{
    if (old || new)
        apply(ledger, (struct change){.old = old, .new = new});
    free(old);
}

void ledger_assign(struct ledger *ledger, const struct wire_str *ids, struct reservation **news,
                   size_t n)
{
    reservations_prefetch(&ledger->reservations, ids, n);
    for (size_t i = 0; i < n; i++)
        apply_stored(ledger, reservations_find(&ledger->reservations, ids[i]), news[i]);
}

void ledger_empty(struct ledger *ledger)
{
    for (size_t slot = 0; slot < ledger->reservations.n_slots; slot++)
        apply_stored(ledger, ledger->reservations.slots[slot], NULL);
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
        make_change(ledger, (struct change){.kind = CHANGE_DRAIN, .link_id = link_id});
}

void ledger_expire(struct ledger *ledger)
{
    for (int i = 0; i < EXPIRIES_PER_TURN && leases_next(&ledger->leases) <= ledger->now; i++) {
        struct reservation *expired = leases_first_due(&ledger->leases, ledger->now);
        if (expired)
            make_change(ledger, (struct change){.cause = CAUSE_EXPIRY, .old = expired});
    }
}

void ledger_keep(struct ledger *ledger)
{
    for (size_t i = 0; i < ledger->n_changes; i++) {
        ledger->n_expired += ledger->changes[i].cause == CAUSE_EXPIRY;
        free(ledger->changes[i].old);
    }
    ledger->n_changes = 0;
}

void ledger_undo(struct ledger *ledger)
{
    while (ledger->n_changes > 0) {
        struct change done = ledger->changes[--ledger->n_changes];
        apply(ledger, (struct change){done.kind, done.cause, done.new, done.old, done.link_id});
        free(done.new);
    }
}
