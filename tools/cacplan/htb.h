/*
 * A link's queues as classes of Linux's HTB. One parent class has the link's rate. HTB heeds
 * priority and quantum only for what a class borrows, so each queue has next to no rate of its own
 * and borrows everything. Sizes are in whole bytes, as tc takes them.
 */
#ifndef TOOLS_CACPLAN_HTB_H
#define TOOLS_CACPLAN_HTB_H

#include "lib/config/config.h"

struct htb_queue {
    unsigned prio;     /* 0 is served first */
    double quantum;    /* what it sends in one turn among the queues of its prio */
    double limit;      /* of its FIFO */
    double extra_wait; /* seconds that HTB may add to the wait under the scheduler cacd assumes */
};

struct htb {
    double rate; /* bit/s */
    double burst;
    double mtu;
    double overhead;

    /*
     * HTB can add the overhead itself, but then leaves it out of the turns that weights decide. A
     * size table (stab) counts in both, but not for the pieces of a packet that offloading merged.
     * So the table is used only where a promise rests on a weight.
     */
    bool size_table;

    size_t default_queue; /* for the packets that no filter selects */
    struct htb_queue queues[LINK_MAX_QUEUES];
};

/* Fails, with advice, if HTB cannot be made to do what cacd assumes of the link. */
bool htb_plan(const struct link_config *link, struct htb *htb, struct error *error);

#endif
