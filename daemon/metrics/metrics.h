/*
 * Prometheus metrics. The loop takes snapshots of the links a few at a time, a worker makes the
 * page from them, and everyone who has asked by then gets that page.
 */
#ifndef DAEMON_METRICS_METRICS_H
#define DAEMON_METRICS_METRICS_H

#include "daemon/metrics/daemon_metrics.h"
#include "daemon/metrics/http.h"

/* The most that it has open: connections, one that is arriving, the listener and a worker's. */
#define METRICS_DESCRIPTORS (HTTP_MAX_CONNECTIONS + 3)

struct metrics;

/* Listens at the configuration's server.metrics. */
struct metrics *metrics_open(struct metrics_sources sources, struct error *error);

/* These take NULL. Call the first in every turn; it is true if there is more to do at once. */
bool metrics_turn(struct metrics *metrics);
void metrics_free(struct metrics *metrics);

#endif
