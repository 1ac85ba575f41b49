#include "tests/fuzz/fuzz.h"

static const char text[] = "classes:\n"
                           "  x: {model: constant, rate: 1Mbit/s}\n"
                           "  y: {model: constant, rate: 1bit/s}\n"
                           "links:\n"
                           "  a: &a {capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6}\n"
                           "  b: {<<: *a, capacity: 400Gbit/s}\n"
                           "  c: {<<: *a, classes: [x]}\n";

void fuzz_ledger_init(struct ledger *ledger)
{
    struct error error;
    struct config *config = config_parse("fuzz.yaml", text, sizeof text - 1, &error);

    assert(config);
    ledger_init(ledger, network_new(config, NULL, NULL));
}

void fuzz_ledger_audit(const struct ledger *ledger)
{
    const struct network *network = ledger->network;

    for (size_t i = 0; i < network->config->n_links; i++) {
        uint64_t reservations = 0, connections = 0;
        for (size_t slot = 0; slot < ledger->roster.n_slots; slot++) {
            const struct reservation *held = ledger->roster.slots[slot];
            if (!held || !reservation_uses(held, network->link_ids[i]))
                continue;
            assert(roster_find(&ledger->roster, reservation_id(held)) == held);
            reservations++;
            connections += held->count;
        }
        assert(network_link_at(network, i)->reservations == reservations);
        assert(mix_connections(network_link_at(network, i)->mix) == connections);
    }
}
