/* A hash by which a standby sees that its configuration differs from the active daemon's. */
#ifndef DAEMON_LEDGER_CONFIG_DIGEST_H
#define DAEMON_LEDGER_CONFIG_DIGEST_H

#include "lib/config/config.h"

/* A hash of the classes and links, the same however they are spelt and ordered. */
uint64_t config_digest(const struct config *config);

#endif
