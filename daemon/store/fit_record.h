/* The journal's records of fits. A fit belongs to the arrivals that its class declared then. */
#ifndef DAEMON_STORE_FIT_RECORD_H
#define DAEMON_STORE_FIT_RECORD_H

#include "daemon/ledger/ledger.h"

void journal_fit(struct wire_writer *out, const struct measurement *measurement,
                 const struct network *network);

/* For a member of `measurements.ended`. Writes nothing if there is a fit again. */
void journal_fit_end(struct wire_writer *out, struct wire_str names, const struct network *network);

/*
 * Hands the fit over, not yet priced, if the configuration still asks for such a fit. Format 1 has
 * no digest of the declared arrivals.
 */
bool replay_fit(struct ledger *ledger, struct wire_reader *in, bool has_digest,
                struct error *error);
void replay_fit_end(struct ledger *ledger, struct wire_reader *in);

#endif
