/* cacd --copy-state: from a state file to PostgreSQL, or back. Batches go over as they are. */
#ifndef DAEMON_STORE_COPY_STATE_H
#define DAEMON_STORE_COPY_STATE_H

#include "lib/base/error.h"

/* One of the two is a URI. Copies all or nothing, and only to where there is no state yet. */
bool copy_state(const char *from, const char *to, struct error *error);

#endif
