/*
 * The side of `cacplan simulate` and `queue` that takes links with queues, and paths. network.c
 * reads the flows from the operands, and network_report.c prints what the simulator found.
 */
#ifndef TOOLS_CACPLAN_NETWORK_H
#define TOOLS_CACPLAN_NETWORK_H

#include "lib/simulator/network.h"
#include "tools/cacplan/scenario.h"

struct network {
    const struct config *config;
    struct topology topology;
    const struct link_config **links; /* the topology's, in the order first named */
    struct flow_streams {
        const struct class_config *class;
        struct size size;
        struct source source;
    } streams[NETWORK_MAX_FLOWS];    /* of each flow */
    const struct scenario *scenario; /* if the question is about one link; else NULL */
    struct simulation simulation;
    struct estimate *estimates;
};

/* Simulates operands that have paths, and prints the answer. Returns the exit status. */
int answer_paths(const struct cli_call *call);

/* The same for the operands of a scenario's link, which has queues. */
bool answer_queues(const struct cli_call *call, struct scenario *scenario,
                   const struct simulation *simulation, struct error *error);

void network_print(const struct network *network);
void network_json(const struct network *network);

#endif
