/* What replies say about a link. */
#ifndef DAEMON_PORTRAIT_H
#define DAEMON_PORTRAIT_H

#include "daemon/network.h"
#include "lib/admit/overflow_estimate.h"

/* The inside of a link record. */
void put_link_fields(struct wire_writer *out, const struct link *link,
                     struct overflow_estimate estimate);

#endif
