/* A TCP address to listen on. */
#ifndef LIB_CONFIG_ENDPOINT_H
#define LIB_CONFIG_ENDPOINT_H

#include <sys/socket.h>

#include "lib/base/error.h"

struct endpoint {
    char text[64];
    struct sockaddr_storage address;
    socklen_t length;
};

/* IPv4:PORT, [IPv6]:PORT or localhost:PORT. No name is looked up, so nothing waits for DNS. */
bool endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error);
bool endpoint_is_loopback(const struct endpoint *endpoint);

#endif
