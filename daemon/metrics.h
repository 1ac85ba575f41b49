/*
 * Prometheus metrics. The loop copies the links a few at a time, a worker makes the page from the
 * copy, and everyone who has asked by then gets that page.
 */
#ifndef DAEMON_METRICS_H
#define DAEMON_METRICS_H

#include "daemon/http.h"
#include "lib/base/error.h"

/* The most that it has open: connections, one that is arriving, the listener and a worker's. */
#define METRICS_DESCRIPTORS (HTTP_MAX_CONNECTIONS + 3)

struct daemon;
struct metrics;

/* Sets daemon->metrics, if the configuration asks for them. */
bool metrics_open(struct daemon *daemon, struct error *error);

/* These take NULL. Call the first in every turn; it is true if there is more to do at once. */
bool metrics_turn(struct metrics *metrics);
void metrics_free(struct metrics *metrics);

#endif
