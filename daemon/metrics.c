#include "daemon/metrics.h"

#include <stdlib.h>

#include "daemon/metrics_daemon.h"
#include "daemon/metrics_survey.h"
#include "daemon/metrics_text.h"
#include "daemon/tcp.h"
#include "lib/base/clock.h"
#include "lib/base/memory.h"

/* From one page to the start of the next, so that scraping without pause costs little. */
#define REST_MS 50

struct metrics {
    const struct daemon *daemon;
    struct http *http;
    struct worker *worker;
    double started_at; /* Unix seconds */
    uint64_t rests_until;
    const struct network *network; /* only compared, to notice a reload */
    bool outdated;                 /* the survey is of an earlier network */

    /* The worker's while `writing`. */
    bool writing;
    struct survey *survey;
    struct wire_writer page;
};

static void write_page(void *context)
{
    struct metrics *metrics = context;

    survey_appraise(metrics->survey, worker_stopping(metrics->worker));
    survey_write(metrics->survey, &metrics->page);
}

static void on_written(void *context)
{
    struct metrics *metrics = context;

    metrics->writing = false;
    metrics->rests_until = monotonic_ns() / 1000000 + REST_MS;
    http_publish(metrics->http, &metrics->page);
}

static void discard(void *survey)
{
    survey_free(survey);
}

bool metrics_turn(struct metrics *metrics)
{
    if (!metrics)
        return false;
    const struct ledger *ledger = &metrics->daemon->ledger;
    metrics->outdated |= metrics->network != ledger->network;
    metrics->network = ledger->network;
    if (metrics->writing)
        return false;
    if (metrics->outdated && metrics->survey) {
        worker_submit(metrics->worker, discard, NULL, metrics->survey);
        metrics->survey = NULL;
    }
    metrics->outdated = false;

    bool copying = metrics->survey && metrics->survey->n_copied > 0;
    if (!copying && (!http_is_awaited(metrics->http) || ledger->now < metrics->rests_until))
        return false;
    if (!metrics->survey)
        metrics->survey = survey_new(ledger->network);
    if (!survey_copy(metrics->survey, ledger))
        return true;
    metric_gauge(&metrics->page, "cacd_start_time_seconds", "When the daemon started.",
                 metrics->started_at);
    write_daemon_metrics(metrics->daemon, &metrics->page);
    metrics->writing = true;
    worker_submit(metrics->worker, write_page, on_written, metrics);
    return false;
}

bool metrics_open(struct daemon *daemon, struct error *error)
{
    const struct endpoint *endpoint = daemon->ledger.network->config->server.metrics;

    if (!endpoint)
        return true;
    int fd = tcp_listen(endpoint, error);
    if (fd < 0)
        return false;
    struct metrics *metrics = daemon->metrics = xcalloc(1, sizeof *metrics);
    metrics->daemon = daemon;
    metrics->started_at = (double)unix_time_ms() / 1000;
    metrics->http = http_new(daemon->base, fd, "/metrics", METRICS_CONTENT_TYPE);
    metrics->worker = worker_start(daemon->base, error);
    return metrics->worker != NULL;
}

void metrics_free(struct metrics *metrics)
{
    if (!metrics)
        return;
    worker_stop(metrics->worker);
    http_free(metrics->http);
    survey_free(metrics->survey);
    wire_writer_free(&metrics->page);
    free(metrics);
}
