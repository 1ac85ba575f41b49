/* A link's queues and jitter, as the commands that inspect links show them. */
#ifndef TOOLS_CACCTL_QUEUES_H
#define TOOLS_CACCTL_QUEUES_H

#include "tools/cacctl/exchange.h"

const char *queue_state(const struct cac_link_queue *queue);

/* The member "queues". The estimates are known only to cac_link() and cac_explain(). */
void write_queues(struct json *json, const struct cac_link_state *link, bool estimates);

/* A table, and an empty line after it. */
void print_queues(const struct cac_link_state *link);

/* Says what to set on a link, or its queues, that paths have reached without `jitter`. */
void print_unmet_jitter(const struct cac_link_state *link);

#endif
