/* The store on an SQLite file. See docs/reference/store.md. */
#ifndef DAEMON_STORE_SQLITE_STORE_H
#define DAEMON_STORE_SQLITE_STORE_H

#include <event2/event.h>

#include "daemon/store/store.h"
#include "lib/config/config.h"

/* Makes the file if it is missing, and reads it. One that is refused stays as it was. */
struct store *sqlite_store_open(struct event_base *base, const char *path, enum sync sync,
                                batch_reader *read, void *context, struct error *error);

#endif
