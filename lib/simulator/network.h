/*
 * Estimates how the queues of several links fare under flows that each follow a path, and the wait
 * from end to end. A single link with queues is the smallest such network. Like simulation.h, it
 * uses no formula of the admission rules.
 *
 * network.c sizes the run and weighs its results, transit.c moves the packets from link to link,
 * and scheduler.c is one link.
 */
#ifndef LIB_SIMULATOR_NETWORK_H
#define LIB_SIMULATOR_NETWORK_H

#include "lib/simulator/topology.h"

/*
 * A queue's load is its own mean rate over the link's capacity. A flow's overflow is the fraction
 * of the time in which an arrival would wait longer than the promise, and its mean wait is that of
 * the bits delivered. Fails beyond the limits of simulate(), or if a fluid meets a buffer of 0.
 */
bool simulate_network(const struct simulation *simulation, const struct topology *topology,
                      struct estimate *estimates, struct error *error);

#endif
