/* Hashes by which a daemon sees that its configuration differs from another's, or an earlier one.
 */
#ifndef DAEMON_LEDGER_CONFIG_DIGEST_H
#define DAEMON_LEDGER_CONFIG_DIGEST_H

#include "lib/config/config.h"

/* A hash of the classes and links, the same however they are spelt and ordered. */
uint64_t config_digest(const struct config *config);

/* A hash of how a source's packets arrive, whatever its rates. It is stored with each fit. */
uint64_t arrivals_digest(const struct source *source);

#endif
