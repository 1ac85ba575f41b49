/*
 * The metrics of one network's links, and of the queues and classes on them. The snapshots last
 * from scrape to scrape, so that the rooms of a link that has not changed are not searched for
 * again. One thread uses this at a time.
 */
#ifndef DAEMON_METRICS_LINK_METRICS_H
#define DAEMON_METRICS_LINK_METRICS_H

#include "daemon/ledger/ledger.h"

struct link_metrics;

struct link_metrics *link_metrics_new(const struct network *network);
void link_metrics_free(struct link_metrics *metrics);

/* On the loop: takes the snapshots of some more links. True once it has them all. */
bool link_metrics_copy(struct link_metrics *metrics, const struct ledger *ledger);

/* On a worker: brings use and room up to date, which is slow, and writes the page's lines. */
void link_metrics_compute(struct link_metrics *metrics, const atomic_bool *stop);
void link_metrics_write(const struct link_metrics *metrics, struct wire_writer *out);

#endif
