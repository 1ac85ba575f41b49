#include "tools/cacbench/socket.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/base/text.h"
#include "lib/base/units.h"

/* Returns 0 or an errno. */
static int connect_to(int fd, const struct load *load)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval limit = {load->timeout_ms / 1000, load->timeout_ms % 1000 * 1000};
    size_t length = strlen(load->socket);

    if (length >= sizeof address.sun_path)
        return ENAMETOOLONG;
    memcpy(address.sun_path, load->socket, length);
    if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) != 0 ||
        connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        return errno == EAGAIN ? ETIMEDOUT : errno;
    return 0;
}

int socket_connect(const struct load *load, struct error *error)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    int failure = fd < 0 ? errno : connect_to(fd, load);

    if (!failure)
        return fd;
    if (fd >= 0)
        close(fd);
    error_set(error, "cannot connect to %s: %s", shown(load->socket).text, strerror(failure));
    return -1;
}

bool socket_fail(const struct load *load, int number, struct error *error)
{
    if (number == EAGAIN)
        return fail(error, "no reply from %s for %s", shown(load->socket).text,
                    format_time((double)load->timeout_ms / 1000).text);
    return fail(error, "lost the connection to %s: %s", shown(load->socket).text,
                number ? strerror(number) : "the server closed it");
}
