/* Opening the socket to one daemon: a Unix socket, or TCP with or without TLS. */
#ifndef PROTO_CONNECT_H
#define PROTO_CONNECT_H

#include "proto/client.h"

/* Connects to cac->address, within the time-out. */
int client_open(struct cac *cac);

#endif
