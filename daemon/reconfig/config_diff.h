/* What a new configuration changes, in an operator's words, for the report of a reload. */
#ifndef DAEMON_RECONFIG_CONFIG_DIFF_H
#define DAEMON_RECONFIG_CONFIG_DIFF_H

#include "daemon/base/report.h"
#include "daemon/ledger/network.h"

/* Reads only what never changes in a network, so any thread may call it. */
void report_differences(struct report *report, const struct network *old,
                        const struct network *new);

/* Names the settings that differ from those the daemon started with, and need a restart. */
void report_restart_needed(struct report *report, const struct server_config *running,
                           const struct server_config *wanted);

/* Adds a line if link_overbooked(). */
void report_overbooked(struct report *report, const struct link *link, struct effort *effort);

#endif
