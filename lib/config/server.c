/* The `server` section. */
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/config/reader.h"
#include "lib/config/units.h"

#define DEFAULT_SOCKET_MODE 0660
#define MAX_SOCKET_PATH (sizeof((struct sockaddr_un){0}).sun_path - 1)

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
    if (!read_string(field, "a path or none", TREE_MAX_TEXT, state))
        return false;
    if (*state && same_word(*state, "none"))
        memcpy(*state, "none", sizeof "none");
    return true;
}

bool read_server(struct server_config *server, struct field section)
{
    const char *const *keys[] = {KEYS("socket", "socket_mode", "socket_group", "state")};

    server->socket = xstrdup(CONFIG_DEFAULT_SOCKET);
    server->socket_mode = DEFAULT_SOCKET_MODE;
    if (!section.node || node_is_null(section.node))
        return true;
    return field_is_map(section, "keys with values, such as socket: " CONFIG_DEFAULT_SOCKET) &&
           field_check_keys(&section, keys, COUNT_OF(keys)) &&
           read_string(field_get(&section, "socket"), "a path", MAX_SOCKET_PATH, &server->socket) &&
           read_mode(field_get(&section, "socket_mode"), &server->socket_mode) &&
           read_string(field_get(&section, "socket_group"), "a group's name or number",
                       CONFIG_MAX_NAME, &server->socket_group) &&
           read_state(field_get(&section, "state"), &server->state);
}
