/* The metrics of the daemon as a whole. They are few, so the loop writes them itself. */
#ifndef DAEMON_METRICS_DAEMON_H
#define DAEMON_METRICS_DAEMON_H

#include "daemon/daemon.h"

void write_daemon_metrics(const struct daemon *daemon, struct wire_writer *out);

#endif
