#include "daemon/ledger/ledger.h"

#include <stdlib.h>

#include "daemon/ledger/jitter.h"
#include "lib/base/memory.h"

#define EMPTIED_AT_ONCE 64 /* a small part of a slice of the loop */

void ledger_init(struct ledger *ledger, struct network *network)
{
    *ledger = (struct ledger){.network = network};
    reservations_init(&ledger->reservations);
    memory_set_limit(network->memory_limit);
}

void ledger_clear(struct ledger *ledger)
{
    ledger_keep(ledger);
    free(ledger->changes);
    measurements_clear(&ledger->measurements);
    leases_clear(&ledger->leases);
    owners_clear(&ledger->owners);
    name_set_clear(&ledger->drains);
    name_set_clear(&ledger->removed_drains);
    reservations_clear(&ledger->reservations);
    network_free(ledger->network);
}

uint64_t ledger_read_clock(struct ledger *ledger)
{
    ledger->now_ns = monotonic_ns();
    ledger->now = ledger->now_ns / 1000000;
    lease_clock_tick(&ledger->leases.clock, ledger->now);
    return ledger->now;
}

static void charge_link(struct link *link, const struct stream_terms *stream, int64_t count)
{
    size_t place = link->places[stream->class_id];
    struct size size = {stream->rate, 1};

    if (stream->rate > 0 || stream->source.length > 0) {
        link->sized[place] += (uint64_t)count;
        link->all_sized += (uint64_t)count;
    }
    if (stream->source.length > 0)
        sources_change(&link->sources, link_for_sources(link), stream->class_id, stream->source,
                       stream->rate, count);
    else if (count > 0)
        mix_add_sized(link->mix, place, size, (uint64_t)count);
    else
        mix_remove_sized(link->mix, place, size, (uint64_t)-count);
}

void network_charge(struct network *network, const struct stream_terms *stream, int64_t count)
{
    for (size_t i = 0; i < stream->n_links; i++)
        charge_link(&network->links[stream->links[i]], stream, count);
}

/* `sign` is 1 or −1. A link counts the reservation once, however many of its streams it carries. */
static void charge_streams(struct ledger *ledger, const struct reservation *reservation,
                           int64_t sign)
{
    struct network *network = ledger->network;
    uint64_t visit = network_begin_visit(network);
    struct stream_cursor at;

    for (streams_begin(&at, reservation); streams_next(&at);) {
        if (!ledger->is_on_trial)
            network_charge(network, &at.stream, sign * at.stream.count);
        for (size_t i = 0; i < at.stream.n_links; i++) {
            struct link *link = &network->links[at.stream.links[i]];
            link->reservations += link->visit != visit ? (uint64_t)sign : 0;
            link->visit = visit;
        }
    }
}

static void charge(struct ledger *ledger, const struct reservation *reservation)
{
    bool is_plain = !reservation->is_packed && !ledger->is_on_trial;

    if (!is_plain)
        charge_streams(ledger, reservation, 1);
    for (size_t i = 0; is_plain && i < reservation->n_links; i++) {
        struct link *link = &ledger->network->links[reservation->links[i]];
        mix_add(link->mix, link->places[reservation->class_id], reservation->count);
        link->reservations++;
    }
    owners_add(&ledger->owners, reservation);
    ledger->text_size += reservation_text_size(reservation, ledger->network);
}

/* A stored reservation is never refused, but its links learn of the jitter that it needs. */
static void charge_stored(struct ledger *ledger, const struct reservation *reservation)
{
    struct stream_cursor at;

    for (streams_begin(&at, reservation); streams_next(&at);)
        jitter_allows(ledger->network, at.stream.class_id, at.stream.links, at.stream.n_links,
                      NULL);
    charge(ledger, reservation);
}

void ledger_charge_all(struct ledger *ledger)
{
    for (size_t slot = 0; slot < ledger->reservations.n_slots; slot++) {
        if (ledger->reservations.slots[slot])
            charge_stored(ledger, ledger->reservations.slots[slot]);
    }
    for (size_t i = 0; i < ledger->network->config->n_links; i++)
        mix_price_steps(network_link_at(ledger->network, i)->mix, NULL);
}

static void refund(struct ledger *ledger, const struct reservation *reservation)
{
    bool is_plain = !reservation->is_packed && !ledger->is_on_trial;

    if (!is_plain)
        charge_streams(ledger, reservation, -1);
    for (size_t i = 0; is_plain && i < reservation->n_links; i++) {
        struct link *link = &ledger->network->links[reservation->links[i]];
        mix_remove(link->mix, link->places[reservation->class_id], reservation->count);
        link->reservations--;
    }
    owners_remove(&ledger->owners, reservation);
    ledger->text_size -= reservation_text_size(reservation, ledger->network);
}

void ledger_assign_drain(struct ledger *ledger, struct wire_str name, bool draining)
{
    struct link *link = network_link(ledger->network, name);

    if (link)
        link->draining = draining;
    name_set_put(&ledger->drains, name, draining);
}

void ledger_clear_drains(struct ledger *ledger)
{
    while (ledger->drains.n > 0)
        ledger_assign_drain(ledger, ledger->drains.names[ledger->drains.n - 1], false);
}

/* A link that holds a source stays, and so keeps its id. */
static void move_sources(struct network *old, struct network *new)
{
    for (size_t id = 0; id < old->link_names.n_ids; id++) {
        if (sources_count(old->links[id].sources) == 0)
            continue;
        new->links[id].sources = old->links[id].sources;
        old->links[id].sources = NULL;
        sources_reloaded(new->links[id].sources, link_for_sources(&new->links[id]));
    }
}

void ledger_switch_network(struct ledger *ledger, struct network *new)
{
    name_set_clear(&ledger->removed_drains);
    for (size_t i = 0; i < ledger->drains.n; i++) {
        struct wire_str name = ledger->drains.names[i];
        struct link *link = network_link(new, name);
        if (link)
            link->draining = true;
        else if (network_link(ledger->network, name))
            name_set_put(&ledger->removed_drains, name, true);
    }
    move_sources(ledger->network, new);
    measurements_move(&ledger->measurements, ledger->network, new);
    ledger->network = new;
    memory_set_limit(new->memory_limit);
}

/* `deadline` is for the lease of `change.new`, as in leases_add(). */
static void apply(struct ledger *ledger, struct change change, uint64_t deadline)
{
    if (change.kind == CHANGE_DRAIN) {
        ledger_assign_drain(ledger, ledger->network->link_names.by_id[change.link_id],
                            !ledger->network->links[change.link_id].draining);
        return;
    }
    if (change.old) {
        refund(ledger, change.old);
        leases_remove(&ledger->leases, change.old);
    }
    if (change.new) {
        charge(ledger, change.new);
        leases_add(&ledger->leases, change.new, deadline);
    }
    reservations_replace(&ledger->reservations, change.old, change.new);
}

void ledger_assign(struct ledger *ledger, const struct assignments *assignments, bool charges)
{
    struct reservation *olds[PREFETCH_IDS];

    reservations_assign(&ledger->reservations, assignments->ids, assignments->news, olds,
                        assignments->n);
    for (size_t i = 0; i < assignments->n; i++) {
        struct reservation *old = olds[i], *new = assignments->news[i];
        if (old && charges)
            refund(ledger, old);
        if (old)
            leases_remove(&ledger->leases, old);
        if (charges && new)
            charge_stored(ledger, new);
        if (new)
            leases_add(&ledger->leases, new, assignments->deadlines[i]);
        free(old);
    }
}

/* It counts down, because a reload meanwhile moves measurements only to lower positions. */
void ledger_empty_some(struct ledger *ledger, size_t *left)
{
    const struct reservation_table *table = &ledger->reservations;
    struct measurements *measurements = &ledger->measurements;
    size_t most = table->n_slots > measurements->n ? table->n_slots : measurements->n;

    *left = *left < most ? *left : most;
    for (int i = 0; *left != 0 && i < EMPTIED_AT_ONCE; i++) {
        size_t at = --*left;
        struct reservation *old = at < table->n_slots ? table->slots[at] : NULL;
        apply(ledger, (struct change){.old = old}, 0);
        free(old);
        if (at < measurements->n)
            measurement_forget_fit(measurements, measurements->all[at], ledger->network);
    }
    if (*left > 0)
        return;
    ledger_clear_drains(ledger);
    name_set_clear(&measurements->ended);
    ledger->leases.clock.now = ledger->leases.restarted = 0;
}

static void make_change(struct ledger *ledger, struct change change)
{
    change.old_deadline = change.old ? leases_deadline(&ledger->leases, change.old) : 0;
    ledger->changes =
        xgrow(ledger->changes, ledger->n_changes, &ledger->changes_capacity, sizeof change);
    ledger->changes[ledger->n_changes++] = change;
    apply(ledger, change, 0);
}

void ledger_replace(struct ledger *ledger, struct reservation *old, struct reservation *new)
{
    make_change(ledger, (struct change){.old = old, .new = new});
    ledger->is_on_trial = false;
}

void ledger_drain(struct ledger *ledger, uint16_t link_id, bool draining)
{
    if (ledger->network->links[link_id].draining != draining)
        make_change(ledger, (struct change){.kind = CHANGE_DRAIN, .link_id = link_id});
}

void ledger_expire(struct ledger *ledger)
{
    struct slice slice = {0};

    while (leases_next(&ledger->leases) <= ledger->now && slice_goes_on(&slice)) {
        struct reservation *expired = leases_first_due(&ledger->leases);
        if (expired && reservation_size(expired) > LARGE_RESERVATION)
            slice.steps = 0; /* read the clock again */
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
    memory_count(MEMORY_RESERVATIONS, ledger->reservations.bytes);
}

void ledger_undo(struct ledger *ledger)
{
    while (ledger->n_changes > 0) {
        struct change done = ledger->changes[--ledger->n_changes];
        struct change reverse = done;
        reverse.old = done.new;
        reverse.new = done.old;
        apply(ledger, reverse, done.old_deadline);
        free(done.new);
    }
}
