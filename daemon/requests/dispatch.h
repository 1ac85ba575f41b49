/*
 * The table of request types, and the checks that come before every handler: type, role, whether
 * this daemon is active, and whether the request must wait for a commit.
 */
#ifndef DAEMON_REQUESTS_DISPATCH_H
#define DAEMON_REQUESTS_DISPATCH_H

#include "daemon/requests/request.h"

/* Makes the clients' requests go to the handlers. Borrows `services`. */
void dispatch_init(struct clients *clients, struct services *services);

#endif
