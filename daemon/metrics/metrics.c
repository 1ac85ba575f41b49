#include "daemon/metrics/metrics.h"

#include <stdlib.h>

#include "daemon/metrics/link_metrics.h"
#include "daemon/metrics/text_format.h"
#include "daemon/net/tcp.h"
#include "lib/base/memory.h"

/* From one page to the start of the next, so that scraping without pause costs little. */
#define REST_MS 50

struct metrics {
    struct metrics_sources sources;
    struct http *http;
    struct worker *worker;
    double started_at; /* Unix seconds */
    uint64_t rests_until;
    const struct network *network; /* the one that `links` is of */
    bool copying;                  /* some links have their snapshots for the next page */

    /* The worker's while `writing`. */
    bool writing;
    struct link_metrics *links; /* NULL until a page is wanted */
    struct wire_writer page;
};

static void write_page(void *context)
{
    struct metrics *metrics = context;

    link_metrics_compute(metrics->links, worker_stopping(metrics->worker));
    link_metrics_write(metrics->links, &metrics->page);
}

static void on_written(void *context)
{
    struct metrics *metrics = context;

    metrics->writing = false;
    metrics->rests_until = monotonic_ms() + REST_MS;
    http_publish(metrics->http, &metrics->page);
}

static void discard(void *links)
{
    link_metrics_free(links);
}

bool metrics_turn(struct metrics *metrics)
{
    if (!metrics || metrics->writing)
        return false;
    const struct ledger *ledger = metrics->sources.ledger;
    if (metrics->links && metrics->network != ledger->network) {
        worker_submit(metrics->worker, discard, NULL, metrics->links);
        metrics->links = NULL;
    }
    if (!metrics->copying &&
        (!http_is_awaited(metrics->http) || ledger->now < metrics->rests_until))
        return false;
    if (!metrics->links)
        metrics->links = link_metrics_new(ledger->network);
    metrics->network = ledger->network;
    metrics->copying = !link_metrics_copy(metrics->links, ledger);
    if (metrics->copying)
        return true;
    metric_gauge(&metrics->page, "cacd_start_time_seconds", "When the daemon started.",
                 metrics->started_at);
    write_daemon_metrics(&metrics->sources, &metrics->page);
    metrics->writing = true;
    worker_submit(metrics->worker, write_page, on_written, metrics);
    return false;
}

struct metrics *metrics_open(struct metrics_sources sources, struct error *error)
{
    int fd = tcp_listen(ledger_server(sources.ledger)->metrics, error);

    if (fd < 0)
        return NULL;
    struct metrics *metrics = xcalloc(1, sizeof *metrics);
    metrics->sources = sources;
    metrics->started_at = (double)unix_time_ms() / 1000;
    metrics->http = http_new(sources.clients->base, fd, "/metrics", METRICS_CONTENT_TYPE);
    metrics->worker = worker_start(sources.clients->base, error);
    if (metrics->worker)
        return metrics;
    metrics_free(metrics);
    return NULL;
}

void metrics_free(struct metrics *metrics)
{
    if (!metrics)
        return;
    worker_stop(metrics->worker);
    http_free(metrics->http);
    link_metrics_free(metrics->links);
    wire_writer_free(&metrics->page);
    free(metrics);
}
