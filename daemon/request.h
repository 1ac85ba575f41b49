/* One request on its way through the daemon, and the handlers that answer it. */
#ifndef DAEMON_REQUEST_H
#define DAEMON_REQUEST_H

#include "daemon/daemon.h"
#include "daemon/reply.h"

/* What became of a request. One that is not answered is handed over again in a later turn. */
enum outcome {
    ANSWERED,
    ANSWERED_SLOWLY, /* took the client's whole turn */
    UNFINISHED,      /* has more to do */
    WAITING,         /* for a commit, or for another thread */
};

struct request {
    struct daemon *daemon;
    struct client *client;
    struct wire_reader body;
    struct reply reply;
};

/* dispatch.c: checks type and permission, and calls the handler. */
enum outcome request_dispatch(struct request *request, const struct wire_header *header);

/* Call after reading the fields. If the body was short or long, replies so and is false. */
bool request_read_whole(struct request *request);

/* If this daemon stands by, replies so and is false. */
bool request_find_active(struct request *request);

/* Call before changing the ledger. If the store has just failed, replies so and is false. */
bool request_may_change(struct request *request);

/* Whether the client may change a reservation, given that it may reserve. */
bool request_may_touch(const struct request *request, const struct reservation *held);

/* Replies and logs that the client "may not ...". */
void request_deny(struct request *request, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* NO_ID, after replying so, if there is no such link. */
uint16_t request_find_link(struct request *request, struct wire_str name);

/* reserve.c */
enum outcome handle_admit(struct request *request);
enum outcome handle_check(struct request *request);
enum outcome handle_modify(struct request *request);
enum outcome handle_release(struct request *request);
enum outcome handle_renew(struct request *request);

/* inspect.c */
enum outcome handle_links(struct request *request);
enum outcome handle_list(struct request *request);

/* portrait.c */
enum outcome handle_link(struct request *request);

/* admin.c */
enum outcome handle_release_owner(struct request *request);
enum outcome handle_reload(struct request *request);
enum outcome handle_drain(struct request *request);

/* samples.c */
enum outcome handle_samples(struct request *request);
enum outcome handle_fit(struct request *request);

/* role.c */
enum outcome handle_role(struct request *request);
enum outcome handle_hand_over(struct request *request);

/* backup.c */
enum outcome handle_backup(struct request *request);

#endif
