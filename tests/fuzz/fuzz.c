#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

static const char text[] = "classes:\n"
                           "  x: {model: constant, rate: 1Mbit/s}\n"
                           "  y: {model: constant, rate: 1bit/s, refit: {window: 40s}}\n"
                           "links:\n"
                           "  a: &a {capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6}\n"
                           "  b: {<<: *a, capacity: 400Gbit/s}\n"
                           "  c: {<<: *a, classes: [x], shares: {x: {cap: 5, keep: 2}}}\n";

void fuzz_ledger_reset(struct ledger *ledger)
{
    struct reservation_table *table = &ledger->reservations;

    if (!ledger->network) {
        struct config *config = config_parse("", text, sizeof text - 1, &(struct error){0});
        assert(config);
        ledger_init(ledger, network_new(config, NULL));
        network_open(ledger->network, NULL);
    }
    ledger_keep(ledger);
    for (size_t left = SIZE_MAX; left > 0;)
        ledger_empty_some(ledger, &left);
    measurements_clear(&ledger->measurements);
    for (size_t i = 0; i < ledger->network->config->n_links; i++) {
        free(network_link_at(ledger->network, i)->measurements);
        network_link_at(ledger->network, i)->measurements = NULL;
    }
    ledger->leases.n_renewed = 0;
    table->n_slots = table->n_vacant = 0; /* slots are given out in order again */
}

void fuzz_ledger_audit(const struct ledger *ledger)
{
    const struct network *network = ledger->network;

    for (size_t i = 0; i < network->config->n_links; i++) {
        uint64_t reservations = 0, connections = 0;
        for (size_t slot = 0; slot < ledger->reservations.n_slots; slot++) {
            const struct reservation *held = ledger->reservations.slots[slot];
            if (!held || !reservation_uses(held, network->link_ids[i]))
                continue;
            assert(reservations_find(&ledger->reservations, reservation_id(held)) == held);
            reservations++;
            connections += held->count;
        }
        assert(network_link_at(network, i)->reservations == reservations);
        assert(mix_connections(network_link_at(network, i)->mix) == connections);
    }
}
