/* The store on an SQLite file. See docs/reference/store.md. */
#ifndef DAEMON_FILE_STORE_H
#define DAEMON_FILE_STORE_H

#include <event2/event.h>

#include "daemon/store.h"
#include "lib/config/config.h"

/* Makes the file if it is missing, and reads it. One that is refused stays as it was. */
struct store *file_store_open(struct event_base *base, const char *path, enum sync sync,
                              batch_reader *read, void *context, struct error *error);

#endif
