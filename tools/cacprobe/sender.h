/* All talk with the daemon. Samples go from their own thread, so that measuring never waits. */
#ifndef TOOLS_CACPROBE_SENDER_H
#define TOOLS_CACPROBE_SENDER_H

#include "tools/cacprobe/backlog.h"
#include "tools/cacprobe/settings.h"

struct sender;

struct sender *sender_new(const struct settings *settings);

/* Asks for the class's frame, until the daemon answers or --time has passed. */
enum exit_status sender_greet(struct sender *sender, uint32_t *frame_us, struct error *error);

/*
 * Starts the thread, and gives the sender's backlog, or NULL if it could not. If the daemon refuses
 * the samples for good, the thread writes to the eventfd `alarm` and ends.
 */
struct backlog *sender_start(struct sender *sender, int alarm, struct error *error);

/* Sends the rest, for as long as some is confirmed within each `patience_ms`. */
enum exit_status sender_finish(struct sender *sender, unsigned patience_ms, struct totals *totals,
                               struct error *error);

/* A thread that still waits for the daemon keeps the sender, until the process ends. */
void sender_free(struct sender *sender);

#endif
