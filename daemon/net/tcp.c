#include "daemon/net/tcp.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/text.h"

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

int tcp_listen(const struct endpoint *endpoint, struct error *error)
{
    int fd = socket(endpoint->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd >= 0) {
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
        if (bind(fd, (const struct sockaddr *)&endpoint->address, endpoint->length) == 0 &&
            listen(fd, SOMAXCONN) == 0)
            return fd;
    }
    error_set(error, "cannot listen on %s: %s", shown(endpoint->text).text, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -1;
}

void tcp_tune(int fd)
{
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 60);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 10);
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 5);
}

struct peer_name tcp_peer(int fd)
{
    struct peer_name name = {"an unknown address"};
    struct sockaddr_storage address;
    socklen_t length = sizeof address;

    if (getpeername(fd, (struct sockaddr *)&address, &length) == 0)
        getnameinfo((struct sockaddr *)&address, length, name.text, sizeof name.text, NULL, 0,
                    NI_NUMERICHOST);
    return name;
}
