/*
 * The records in a batch. Each states an outcome and not a step, so writing one twice is harmless,
 * and they use names, so the configuration may change between runs. See docs/reference/store.md.
 */
#ifndef DAEMON_JOURNAL_H
#define DAEMON_JOURNAL_H

#include "daemon/ledger.h"

void journal_hold(struct wire_writer *out, const struct reservation *reservation,
                  const struct network *network);
void journal_end(struct wire_writer *out, struct wire_str id);
void journal_fit(struct wire_writer *out, const struct meter *meter, const struct network *network);
void journal_drains(struct wire_writer *out, const struct network *network);

/* Of what journal_hold() would write. */
size_t journal_size(const struct reservation *reservation, const struct network *network);

/* Reading a journal into a ledger. */
struct replay {
    struct ledger *ledger;
    bool charges; /* as it goes; otherwise, which is quicker, call ledger_charge_all() at the end */
    uint64_t bytes;
    /* What the configuration has no place for. Each keeps its id, and has the cause as owner. */
    struct roster orphans;

    /* Records that are read, and go into the roster together. */
    size_t n_waiting;
    struct wire_str ids[ROSTER_LOOKAHEAD];
    struct reservation *outcomes[ROSTER_LOOKAHEAD];
};

void replay_init(struct replay *replay, struct ledger *ledger, bool charges);
void replay_clear(struct replay *replay);

/* `context` is a struct replay. Fails on bytes that no daemon wrote. */
bool replay_batch(void *context, struct wire_reader records, struct error *error);

#endif
