/* A fit as the journal holds it, after the record's kind. See docs/reference/store.md. */
#ifndef DAEMON_FIT_RECORD_H
#define DAEMON_FIT_RECORD_H

#include "daemon/ledger.h"

void fit_record_put(struct wire_writer *out, const struct meter *meter,
                    const struct network *network);

/* Gives it to its meter, not yet priced, if the configuration still asks for such a fit. */
bool fit_record_replay(struct wire_reader *in, struct ledger *ledger, struct error *error);

#endif
