/* The `server` section. */
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/config/reader.h"

#define DEFAULT_SOCKET_MODE 0660
#define MAX_SOCKET_PATH (sizeof((struct sockaddr_un){0}).sun_path - 1)
#define DEFAULT_TAKEOVER 10
#define MOST_CLIENTS 100000
#define MOST_RESERVATIONS 200000000

static const struct server_limits default_limits = {
    .clients = 4096,
    .reservations = 20000000,
    .client_buffer = 1 << 20,
    .pricing_time = 600, /* over ten times what CONFIG_MAX_TABLES on/off classes take */
};

/* Replaces *copy if the key is there. */
static bool read_string(struct field field, const char *wanted, size_t most, char **copy)
{
    const char *text;

    if (!field.node)
        return true;
    if (!field_text(field, wanted, &text))
        return false;
    if (!text[0] || strlen(text) > most)
        return refuse(field, "the value is %zu bytes long; write %s, in 1 to %zu bytes",
                      strlen(text), wanted, most);
    free(*copy);
    *copy = xstrdup(text);
    return true;
}

static bool read_mode(struct field field, unsigned *mode)
{
    static const char wanted[] = "permissions in octal up to 0777, such as 0660";
    const char *text;

    if (!field.node)
        return true;
    if (!field_text(field, wanted, &text))
        return false;

    const char *digits = strncmp(text, "0o", 2) == 0 ? text + 2 : text;
    unsigned long value = strtoul(digits, NULL, 8);
    if (strlen(digits) < 3 || digits[strspn(digits, "01234567")] || value > 0777)
        return refuse(field, "'%s' is not a mode; write %s", shown(text).text, wanted);
    *mode = (unsigned)value;
    return true;
}

static bool read_state(struct field field, char **state)
{
    if (!read_string(field, "a path, a postgresql:// URI or none", TREE_MAX_TEXT, state))
        return false;
    if (same_word(*state, "none"))
        memcpy(*state, "none", sizeof "none");
    return true;
}

static bool read_sync(struct field field, enum sync *sync)
{
    static const char *const words[] = {[SYNC_PROCESS] = "process", [SYNC_POWER] = "power"};
    size_t index = SYNC_PROCESS;
    bool read = !field.node || field_word(field, words, COUNT_OF(words), &index);

    *sync = (enum sync)index;
    return read;
}

static bool read_takeover(struct field field, double *seconds)
{
    return !field.node ||
           (field_time(field, seconds) &&
            ((*seconds >= 1 && *seconds <= 3600) || refuse(field, "write a time from 1s to 1h")));
}

static bool read_limit(struct field field, uint64_t most, size_t *limit)
{
    uint64_t count = *limit;
    bool read = !field.node || field_count(field, 1, most, &count);

    *limit = count;
    return read;
}

static bool read_bytes(struct field field, double least, double most, const char *range,
                       size_t *bytes)
{
    double bits;

    if (!field.node)
        return true;
    if (!field_size(field, &bits))
        return false;
    if (bits / 8 < least || bits / 8 > most)
        return refuse(field, "%s is out of range; write a size %s", format_size(bits).text, range);
    *bytes = (size_t)(bits / 8);
    return true;
}

static bool read_limits(const struct field *section, struct server_limits *limits)
{
    struct field pricing_time = field_get(section, "max_pricing_time");

    return read_limit(field_get(section, "max_clients"), MOST_CLIENTS, &limits->clients) &&
           read_limit(field_get(section, "max_reservations"), MOST_RESERVATIONS,
                      &limits->reservations) &&
           read_bytes(field_get(section, "client_buffer"), 0x1p10, 0x1p30, "from 1KiB to 1GiB",
                      &limits->client_buffer) &&
           read_bytes(field_get(section, "max_memory"), 16e6, SIZE_MAX_BITS, "of at least 16MB",
                      &limits->memory) &&
           (!pricing_time.node || field_time(pricing_time, &limits->pricing_time));
}

bool read_server(struct server_config *server, struct field section)
{
    const char *const *keys[] = {KEYS("socket", "socket_mode", "socket_group", "state", "sync",
                                      "max_clients", "max_reservations", "client_buffer", "tcp",
                                      "tls", "roles", "metrics", "takeover", "max_memory",
                                      "max_pricing_time")};

    server->socket = xstrdup(CONFIG_DEFAULT_SOCKET);
    server->socket_mode = DEFAULT_SOCKET_MODE;
    server->state = xstrdup(CONFIG_DEFAULT_STATE);
    server->limits = default_limits;
    server->takeover = DEFAULT_TAKEOVER;
    if (!section.node || node_is_null(section.node))
        return true;
    return field_is_map(section, "keys with values, such as socket: " CONFIG_DEFAULT_SOCKET) &&
           field_check_keys(&section, keys, COUNT_OF(keys)) &&
           read_string(field_get(&section, "socket"), "a path", MAX_SOCKET_PATH, &server->socket) &&
           read_mode(field_get(&section, "socket_mode"), &server->socket_mode) &&
           read_string(field_get(&section, "socket_group"), "a group's name or number",
                       CONFIG_MAX_NAME, &server->socket_group) &&
           read_state(field_get(&section, "state"), &server->state) &&
           read_sync(field_get(&section, "sync"), &server->sync) &&
           read_takeover(field_get(&section, "takeover"), &server->takeover) &&
           read_limits(&section, &server->limits) && read_remote(server, &section);
}

void server_config_copy(struct server_config *copy, const struct server_config *server)
{
    *copy = *server;
    copy->socket = xstrdup(server->socket);
    copy->socket_group = server->socket_group ? xstrdup(server->socket_group) : NULL;
    copy->state = xstrdup(server->state);
    copy->metrics = server->metrics ? xmemdup(server->metrics, sizeof *server->metrics) : NULL;
    copy->tls = (struct tls_config){0};
    copy->roles = (struct roles_config){0};
}

void server_config_clear(struct server_config *server)
{
    free(server->socket);
    free(server->socket_group);
    free(server->state);
    remote_clear(server);
}
