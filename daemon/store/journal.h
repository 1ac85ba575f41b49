/*
 * The journal's records: writing them into a batch, and replaying batches into a ledger. Each
 * states an outcome and not a step, so writing one twice is harmless. They use names and not ids,
 * so the configuration may change between runs. docs/reference/store.md gives the layout.
 */
#ifndef DAEMON_STORE_JOURNAL_H
#define DAEMON_STORE_JOURNAL_H

#include "daemon/ledger/ledger.h"

void journal_hold(struct wire_writer *out, const struct reservation *reservation,
                  const struct network *network);
void journal_end(struct wire_writer *out, struct wire_str id);
void journal_fit(struct wire_writer *out, const struct measurement *measurement,
                 const struct network *network);
void journal_drains(struct wire_writer *out, const struct network *network);

/* Of what journal_hold() would write. */
size_t journal_size(const struct reservation *reservation, const struct network *network);

/* Reading a journal into a ledger. */
struct replay {
    struct ledger *ledger;
    bool charges; /* as it goes; otherwise, which is quicker, call ledger_charge_all() at the end */
    uint64_t bytes;
    /* Reservations whose link or class is gone. Each keeps its id, and has the cause as owner. */
    struct reservation_table orphans;

    /* Records that are read, and go into the reservation table together. */
    size_t n_waiting;
    struct wire_str ids[PREFETCH_IDS];
    struct reservation *outcomes[PREFETCH_IDS];
};

void replay_init(struct replay *replay, struct ledger *ledger, bool charges);
void replay_clear(struct replay *replay);

/* `context` is a struct replay. Fails on bytes that no daemon wrote. */
bool replay_batch(void *context, struct wire_reader records, struct error *error);

/* Logs the orphans, if there are any, and fails unless they may be dropped. */
bool replay_check_orphans(const struct reservation_table *orphans, bool drop, struct error *error);

#endif
