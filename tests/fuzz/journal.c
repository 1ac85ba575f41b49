/* The input is the records of one batch. */
#include <stdlib.h>

#include "daemon/store/journal.h"
#include "tests/fuzz/fuzz.h"

static void forget(struct reservation_table *orphans)
{
    for (size_t slot = 0; slot < orphans->n_slots; slot++) {
        struct reservation *orphan = orphans->slots[slot];
        reservations_replace(orphans, orphan, NULL);
        free(orphan);
    }
}

/* Replays `records`, and writes a snapshot of the outcome. False if they are refused. */
static bool rewrite(struct wire_reader records, struct wire_writer *out)
{
    static struct ledger ledger;
    static struct replay replay;
    struct error error;

    fuzz_ledger_reset(&ledger);
    if (!replay.ledger)
        replay_init(&replay, &ledger, false);
    bool sound = replay_batch(&replay, records, &error);
    ledger_charge_all(&ledger);
    fuzz_ledger_audit(&ledger);
    for (size_t slot = 0; slot < ledger.reservations.n_slots; slot++) {
        const struct reservation *held = ledger.reservations.slots[slot];
        size_t before = out->length;
        if (!held)
            continue;
        journal_hold(out, held, ledger.network);
        assert(out->length - before == journal_size(held, ledger.network));
        assert(!reservations_find(&replay.orphans, reservation_id(held)));
    }
    journal_drains(out, ledger.network);
    forget(&replay.orphans);
    return sound;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct wire_writer first = {0}, second = {0};

    if (rewrite((struct wire_reader){data, size, false}, &first)) {
        bool sound = rewrite((struct wire_reader){first.data, first.length, false}, &second);
        assert(sound && first.length == second.length);
        assert(memcmp(first.data, second.data, first.length) == 0);
    }
    wire_writer_free(&first);
    wire_writer_free(&second);
    return 0;
}
