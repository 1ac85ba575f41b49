/*
 * Reloading the configuration. A worker reads the file and prices a whole new network, which is all
 * that can take long, and then prices the fits in force for it. The loop copies each link's counts
 * over and switches in one step, or changes nothing. Links and classes keep their ids, so no
 * reservation is visited.
 *
 * A request that comes after the file has changed again cancels the reload under way. Whoever
 * waited for that one gets the result of the new.
 */
#ifndef DAEMON_RECONFIG_RELOAD_H
#define DAEMON_RECONFIG_RELOAD_H

#include "daemon/ledger/ledger.h"
#include "daemon/net/client.h"

struct reload_result {
    enum wire_reload_outcome outcome;
    char *report; /* lines that are safe to print */
};

struct reloader;

/* Borrows all three. A reload replaces the ledger's network and the clients' access. */
struct reloader *reloader_new(const char *path, struct ledger *ledger, struct clients *clients,
                              struct error *error);
void reloader_free(struct reloader *reloader);

/* Returns the ticket, above 0, of a reload that reads the file after this call. */
uint64_t reloader_request(struct reloader *reloader);

/* True while the fits in force are being carried over, and so must not change. */
bool reloader_holds_fits(const struct reloader *reloader);

/* NULL until that reload is over. Valid for the current turn. */
const struct reload_result *reloader_result(const struct reloader *reloader, uint64_t ticket);

/* True if it has switched to a network that was prepared. The undo log must be empty. */
bool reloader_switch(struct reloader *reloader);

/* After a switch, looks for overbooked links a few at a time. True while some are left. */
bool reloader_review(struct reloader *reloader);

#endif
