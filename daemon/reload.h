/*
 * Reloading the configuration. A thread reads the file and prepares a whole new network; the loop
 * then moves the counts over and switches in one step, or changes nothing.
 */
#ifndef DAEMON_RELOAD_H
#define DAEMON_RELOAD_H

#include <event2/event.h>

#include "daemon/ledger.h"

struct reload_result {
    enum wire_reload_outcome outcome;
    char *report; /* lines that are safe to print */
};

struct reloader;

/* Borrows `path` and `ledger`. */
struct reloader *reloader_new(struct event_base *base, const char *path, struct ledger *ledger,
                              struct error *error);
void reloader_free(struct reloader *reloader);

/* Returns the ticket, above 0, of a reload that reads the file after this call. */
uint64_t reloader_request(struct reloader *reloader);

bool reloader_is_busy(const struct reloader *reloader);

/* NULL until that reload is over. Valid for the current turn. */
const struct reload_result *reloader_result(const struct reloader *reloader, uint64_t ticket);

/* How many reloads have ended, by enum wire_reload_outcome. */
const uint64_t *reloader_outcomes(const struct reloader *reloader);

/* True if it has switched to a network that was prepared. The ledger must be settled. */
bool reloader_switch(struct reloader *reloader);

/* After a switch, looks for overbooked links a few at a time. True while some are left. */
bool reloader_review(struct reloader *reloader);

#endif
