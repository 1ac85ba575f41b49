#include "lib/config/endpoint.h"

#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/base/units.h"

#define ADVICE "write one such as 127.0.0.1:7070, 0.0.0.0:7070 or \"[::1]:7070\""

bool endpoint_parse(const char *text, struct endpoint *endpoint, struct error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    const char *colon = strrchr(text, ':');
    char host[sizeof endpoint->text], service[8];
    struct addrinfo *found;
    uint64_t port;

    if (!colon || strlen(text) >= sizeof host || !parse_count(colon + 1, 1, 65535, &port, error))
        return fail(error, "'%s' is not an address with a port from 1 to 65535; " ADVICE,
                    shown(text).text);
    int bracket = text[0] == '[' && colon[-1] == ']';
    snprintf(host, sizeof host, "%.*s", (int)(colon - text) - 2 * bracket, text + bracket);
    snprintf(service, sizeof service, "%u", (unsigned)(uint16_t)port);
    if ((!bracket && strchr(host, ':')) ||
        getaddrinfo(same_word(host, "localhost") ? "127.0.0.1" : host, service, &hints, &found) !=
            0)
        return fail(error, "'%s' is not a numeric address; " ADVICE, shown(host).text);
    *endpoint = (struct endpoint){.length = found->ai_addrlen};
    memcpy(&endpoint->address, found->ai_addr, found->ai_addrlen);
    snprintf(endpoint->text, sizeof endpoint->text, "%s", text);
    freeaddrinfo(found);
    return true;
}

bool endpoint_is_loopback(const struct endpoint *endpoint)
{
    const struct sockaddr_in *v4 = (const void *)&endpoint->address;
    const struct sockaddr_in6 *v6 = (const void *)&endpoint->address;

    if (endpoint->address.ss_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&v6->sin6_addr);
    return ntohl(v4->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}
