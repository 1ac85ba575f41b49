#include "daemon/daemon.h"

#include <signal.h>
#include <stdlib.h>

#include "daemon/listener.h"
#include "daemon/log.h"
#include "daemon/metrics.h"
#include "daemon/notify.h"
#include "daemon/restore.h"
#include "daemon/worker.h"
#include "lib/base/memory.h"

#define HEARTBEAT_MS 100 /* the loop turns at least this often */

static void on_signal(evutil_socket_t number, short what, void *context)
{
    struct daemon *daemon = context;

    (void)what;
    if (number == SIGHUP)
        reloader_request(daemon->reloader);
    else
        daemon->stopping = true;
}

static void watch_signals(struct daemon *daemon)
{
    static const int numbers[COUNT_OF(daemon->signals)] = {SIGHUP, SIGINT, SIGTERM};
    sigset_t watched;

    sigemptyset(&watched);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        daemon->signals[i] = evsignal_new(daemon->base, numbers[i], on_signal, daemon);
        evsignal_add(daemon->signals[i], NULL);
        sigaddset(&watched, numbers[i]);
    }
    pthread_sigmask(SIG_UNBLOCK, &watched, NULL);
}

/* Only wakes the loop: the turn that follows does the work. */
static void on_alarm(evutil_socket_t fd, short what, void *context)
{
    struct daemon *daemon = context;

    (void)fd, (void)what;
    daemon->alarm_at = NEVER;
}

static void set_alarm(struct daemon *daemon, uint64_t at)
{
    uint64_t now = daemon->ledger.now;

    if (at > now + HEARTBEAT_MS)
        at = now + HEARTBEAT_MS;
    if (at >= daemon->alarm_at)
        return;
    daemon->alarm_at = at;
    evtimer_add(daemon->alarm, &(struct timeval){.tv_usec = at > now ? (at - now) * 1000 : 0});
}

static bool store_is_ready(const struct committer *committer)
{
    return !committer->committing && !committer->failing;
}

static bool leases_may_end(const struct committer *committer)
{
    return store_is_ready(committer) && !committer->standing_by;
}

/* True if there is more to do at once. Requests come first, so a renewal beats its expiry. */
static bool turn(struct daemon *daemon)
{
    struct ledger *ledger = &daemon->ledger;
    struct committer *committer = &daemon->committer;

    log_omissions(ledger_read_clock(ledger));
    counters_begin_turn(&daemon->counters, ledger->now_ns, committer->committing);
    if (!committer->committing && reloader_switch(daemon->reloader)) {
        committer->drains_stale = true;
        refitter_abandon(&daemon->refitter);
        standby_reloaded(daemon->standby);
    }
    standby_turn(daemon->standby);
    if (store_is_ready(committer) && !reloader_is_busy(daemon->reloader))
        refitter_turn(&daemon->refitter, ledger, committer->standing_by);
    bool reviewing = reloader_review(daemon->reloader);
    clients_serve(&daemon->clients);
    if (leases_may_end(committer))
        daemon->counters.held_expiries += ledger_expire(ledger);
    commit(daemon);
    set_alarm(daemon, leases_may_end(committer) ? leases_next(&ledger->leases) : NEVER);
    bool ready = clients_flush(&daemon->clients);
    counters_end_turn(&daemon->counters);
    return metrics_turn(daemon->metrics) || ready || commit_has_work(daemon) || reviewing;
}

/* One for each kind of slow work, so that none waits for another. */
static bool start_workers(struct daemon *daemon, struct error *error)
{
    return (daemon->backup_worker = worker_start(daemon->base, error)) &&
           (daemon->portrait_worker = worker_start(daemon->base, error)) &&
           (daemon->handshakes.worker = worker_start(daemon->base, error)) &&
           (daemon->refitter.worker = worker_start(daemon->base, error));
}

bool daemon_open(struct daemon *daemon, const struct options *options, struct config *config,
                 struct access *access, struct error *error)
{
    *daemon = (struct daemon){.alarm_at = NEVER};
    clients_init(&daemon->clients);
    ledger_init(&daemon->ledger, network_new(config, NULL, NULL));
    daemon->ledger.network->access = access;
    handshakes_init(&daemon->handshakes);
    daemon->base = event_base_new();
    if (!daemon->base)
        return fail(error, "cannot start the event loop");
    watch_signals(daemon);
    daemon->listeners = listeners_open(daemon, options->socket, error);
    if (!daemon->listeners)
        return false;
    if (!metrics_open(daemon, error))
        return false;
    daemon->reloader = reloader_new(daemon->base, options->config, &daemon->ledger, error);
    if (!daemon->reloader || !start_workers(daemon, error) || !restore(daemon, options, error))
        return false;
    daemon->watchdog = notify_start_watchdog(daemon->base);
    daemon->alarm = evtimer_new(daemon->base, on_alarm, daemon);
    return true;
}

void daemon_run(struct daemon *daemon)
{
    listeners_start(daemon->listeners);
    notify_ready();
    while (!daemon->stopping) {
        bool busy = turn(daemon);
        event_base_loop(daemon->base, EVLOOP_ONCE | (busy ? EVLOOP_NONBLOCK : 0));
    }
    log_omissions(NEVER);
    log_info("stopping");
    notify_stopping();
    commit_wait(daemon);
}

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

void daemon_close(struct daemon *daemon)
{
    listeners_close(daemon->listeners);
    handshakes_close(&daemon->handshakes);
    clients_close(&daemon->clients);
    metrics_free(daemon->metrics);
    refitter_abandon(&daemon->refitter);
    worker_stop(daemon->refitter.worker);
    worker_stop(daemon->backup_worker);
    worker_stop(daemon->portrait_worker);
    committer_clear(&daemon->committer);
    reloader_free(daemon->reloader);
    ledger_clear(&daemon->ledger);
    free_event(daemon->watchdog);
    free_event(daemon->alarm);
    for (size_t i = 0; i < COUNT_OF(daemon->signals); i++)
        free_event(daemon->signals[i]);
    if (daemon->base)
        event_base_free(daemon->base);
}
