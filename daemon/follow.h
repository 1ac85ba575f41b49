/* One look at the database by a daemon that stands by. It blocks, so it is a worker's. */
#ifndef DAEMON_FOLLOW_H
#define DAEMON_FOLLOW_H

#include "daemon/database.h"

struct look {
    struct position at;
    bool may_claim;
    int64_t overdue_epoch; /* claim even if this one's session is alive, provided nothing is new */
    bool volunteered;      /* on the present connection */

    bool seen;
    bool hopeless;
    struct error failure;
    struct page page;
    bool won;
    struct tenure tenure;
};

void look_at_database(struct postgres *postgres, struct look *look);

#endif
