/* The options by which the programs that talk to the daemon ask for TLS. */
#ifndef TOOLS_CLI_CONNECTION_H
#define TOOLS_CLI_CONNECTION_H

#include <stdlib.h>

#include "proto/cac.h"
#include "tools/cli/cli.h"

// clang-format off
#define CONNECTION_TLS_OPTIONS \
    {.name = "ca", .value = "FILE", .help = "for TLS: who signed the daemon's certificate (default: $CAC_CA)"}, \
    {.name = "cert", .value = "FILE", .help = "for TLS: our certificate (default: $CAC_CERT)"}, \
    {.name = "key", .value = "FILE", .help = "for TLS: its key (default: $CAC_KEY, then the same file)"}
// clang-format on

static inline const char *connection_setting(const struct cli_call *call, const char *option,
                                             const char *variable)
{
    const char *value = cli_value(call, option) ? cli_value(call, option) : getenv(variable);

    return value && *value ? value : NULL;
}

/* Call before cac_connect(). Returns a status of libcac. */
static inline int connection_set_tls(const struct cli_call *call, struct cac *cac)
{
    if (!cli_value(call, "ca") && !cli_value(call, "cert") && !cli_value(call, "key"))
        return CAC_OK;
    return cac_set_tls(cac, connection_setting(call, "ca", "CAC_CA"),
                       connection_setting(call, "cert", "CAC_CERT"),
                       connection_setting(call, "key", "CAC_KEY"));
}

#endif
