/*
 * What LINKS, LINK and EXPLAIN say about a link. The details, with the room for each class, take
 * searches under many-sources, and EXPLAIN may need tables that the link lacks. So they are worked
 * out from a snapshot, in a job that can go to a worker.
 */
#ifndef DAEMON_REQUESTS_LINK_DETAILS_H
#define DAEMON_REQUESTS_LINK_DETAILS_H

#include "daemon/base/worker.h"
#include "daemon/ledger/link_snapshot.h"
#include "lib/admit/overflow_estimate.h"

struct link_details {
    struct job job;
    struct link_snapshot snapshot;
    bool explains;
    struct wire_writer body; /* of the reply, once the job has run */
};

struct link_details *link_details_new(struct worker *worker, const struct ledger *ledger,
                                      const struct link *link, bool explains);

/* The inside of a link record. */
void put_link_fields(struct wire_writer *out, const struct link *link,
                     struct overflow_estimate estimate);

#endif
