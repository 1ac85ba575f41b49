/* The metrics of the daemon as a whole. They are few, so the loop writes them itself. */
#ifndef DAEMON_METRICS_DAEMON_METRICS_H
#define DAEMON_METRICS_DAEMON_METRICS_H

#include "daemon/ledger/ledger.h"
#include "daemon/net/client.h"

/* How the parts that metrics/ cannot see are doing. */
struct health {
    bool store_failing;
    bool reload_failing;
    bool active;
    double standby_lag; /* seconds */
    bool configuration_differs;
};

struct metrics_sources {
    const struct ledger *ledger;
    const struct clients *clients; /* with the counters */
    struct health (*health)(void *context);
    void *context;
};

void write_daemon_metrics(const struct metrics_sources *sources, struct wire_writer *out);

#endif
