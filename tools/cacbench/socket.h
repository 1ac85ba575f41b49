#ifndef TOOLS_CACBENCH_SOCKET_H
#define TOOLS_CACBENCH_SOCKET_H

#include "tools/cacbench/load.h"

/* A connection whose calls block for no longer than the load's time-out, or -1. */
int socket_connect(const struct load *load, struct error *error);

/* Explains a failed send() or recv() by its errno, or by 0 for a connection that was closed. */
bool socket_fail(const struct load *load, int number, struct error *error);

#endif
