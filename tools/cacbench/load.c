#include "tools/cacbench/load.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "lib/base/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "proto/cac.h"
#include "proto/protocol.h"

#define MAX_CLIENTS (1 << 6 * ID_CLIENT_DIGITS)
#define MAX_DEPTH 4096
#define MAX_HOLD 200000000
#define MAX_SOURCES (1 << 6 * SOURCE_DIGITS)
#define MAX_RATE 1e15
#define MAX_RUN_HOURS 24
#define MAX_LEASE_HOURS 1193 /* 2^32 ms */

const struct cli_option load_options[] = {
    {.name = "socket",
     .letter = 's',
     .value = "PATH",
     .help = "a Unix socket (default: $CAC_SOCKET, then " CAC_DEFAULT_SOCKET ")"},
    {.name = "clients", .value = "N", .help = "connections to the server (default: 8)"},
    {.name = "depth", .value = "N", .help = "requests in flight on each (default: 64)"},
    {.name = "time", .value = "TIME", .help = "how long to measure (default: 5s)"},
    {.name = "hold", .value = "N", .help = "first build up N reservations, then stay near N"},
    {.name = "lease", .value = "TIME", .help = "give each reservation this lease"},
    {.name = "streams", .value = "N", .help = "reserve sessions of N streams, each on the path"},
    {.name = "min-rate", .value = "RATE", .help = "give the streams different rates, from this"},
    {.name = "max-rate", .value = "RATE", .help = "up to this"},
    {.name = "sources", .value = "N", .help = "make the streams copies of N sources, in turn"},
    {.name = "keep", .help = "leave behind what is held at the end"},
    {.name = "fill", .value = "N", .help = "only admit N reservations, and leave them held"},
    {.name = "ping", .help = "send only PING; takes no class or link"},
    {.name = "probe", .help = "one request at a time, with a pause after each, to find stalls"},
    {.name = "redis", .help = "the socket is that of a Redis 7 server"},
    {.name = "timeout", .value = "TIME", .help = "give up on a silent server (default: 10s)"},
    {0},
};

static bool check_combination(const struct cli_call *call, struct error *error)
{
    static const char *const exclusive[][2] = {
        {"ping", "fill"},   {"ping", "hold"},   {"ping", "lease"}, {"ping", "keep"},
        {"fill", "hold"},   {"fill", "time"},   {"fill", "probe"}, {"probe", "clients"},
        {"probe", "depth"}, {"redis", "lease"},
    };

    for (size_t i = 0; i < COUNT_OF(exclusive); i++)
        if (cli_value(call, exclusive[i][0]) && cli_value(call, exclusive[i][1]))
            return fail(error, "--%s does not go with --%s", exclusive[i][1], exclusive[i][0]);
    return true;
}

static bool read_count(const struct cli_call *call, const char *name, uint64_t least, uint64_t most,
                       uint64_t *count, struct error *error)
{
    const char *text = cli_value(call, name);
    struct error cause;

    if (text && !parse_count(text, least, most, count, &cause))
        return fail(error, "--%s: %s", name, cause.text);
    return true;
}

static bool read_time(const struct cli_call *call, const char *name, int most_hours,
                      uint64_t *milliseconds, struct error *error)
{
    const char *text = cli_value(call, name);
    struct error cause;
    double seconds;

    if (!text)
        return true;
    if (!parse_time(text, &seconds, &cause))
        return fail(error, "--%s: %s", name, cause.text);
    if (seconds < 0.001 || seconds > most_hours * 3600.0)
        return fail(error, "--%s: '%s' is out of range: give from 1ms to %dh", name,
                    shown(text).text, most_hours);
    *milliseconds = (uint64_t)llround(seconds * 1000);
    return true;
}

static bool read_rate(const struct cli_call *call, const char *name, uint64_t *rate,
                      struct error *error)
{
    const char *text = cli_value(call, name);
    struct error cause;
    double value;

    if (!text)
        return true;
    if (!parse_rate(text, &value, &cause))
        return fail(error, "--%s: %s", name, cause.text);
    if (value < 1 || value > MAX_RATE)
        return fail(error, "--%s: '%s' is out of range: give from 1 to %g bit/s", name,
                    shown(text).text, MAX_RATE);
    *rate = (uint64_t)llround(value);
    return true;
}

static bool read_session(struct load *load, const struct cli_call *call, struct error *error)
{
    if (!read_count(call, "streams", 1, WIRE_MAX_STREAMS, &load->streams, error) ||
        !read_count(call, "sources", 1, MAX_SOURCES, &load->sources, error) ||
        !read_rate(call, "min-rate", &load->min_rate, error) ||
        !read_rate(call, "max-rate", &load->max_rate, error))
        return false;
    if (load->max_rate < load->min_rate || (load->max_rate && !load->min_rate))
        return fail(error,
                    "give both --min-rate and --max-rate, the first no higher than the second");
    if (load->streams == 0 && (load->sources || load->min_rate))
        load->streams = 1;
    if (load->streams && (load->redis || load->mode == MODE_PING))
        return fail(error, "streams, rates and sources do not go with --redis or --ping");
    if (load->streams * load->n_links > WIRE_MAX_HOPS)
        return fail(error, "the paths of a session have at most %d links in all", WIRE_MAX_HOPS);
    return true;
}

static bool read_socket(struct load *load, const struct cli_call *call, struct error *error)
{
    const char *inherited = getenv("CAC_SOCKET");

    load->socket = cli_value(call, "socket");
    if (!load->socket && load->redis)
        return fail(error, "--redis needs --socket PATH");
    if (!load->socket)
        load->socket = inherited && *inherited ? inherited : CAC_DEFAULT_SOCKET;
    if (!*load->socket)
        return fail(error, "--socket is empty");
    if (strchr(load->socket, ':') && !strchr(load->socket, '/'))
        return fail(error, "'%s' looks like HOST:PORT; give the path of a Unix socket",
                    shown(load->socket).text);
    return true;
}

static bool read_path(struct load *load, const struct cli_call *call, struct error *error)
{
    const char *const *names = call->operands;

    if (load->mode == MODE_PING)
        return call->n_operands == 0 || fail(error, "--ping takes no class or link");
    if (call->n_operands < 2)
        return fail(error, "give CLASS LINK..., or --ping");
    if (call->n_operands - 1 > WIRE_MAX_PATH)
        return fail(error, "a path has at most %d links", WIRE_MAX_PATH);
    for (size_t i = 0; i < call->n_operands; i++) {
        if (!*names[i] || strlen(names[i]) > WIRE_MAX_STR)
            return fail(error, "a name has 1 to %d bytes, unlike '%s'", WIRE_MAX_STR,
                        shown(names[i]).text);
        for (size_t j = 1; j < i; j++)
            if (strcmp(names[i], names[j]) == 0)
                return fail(error, "link '%s' is given twice", shown(names[i]).text);
    }
    load->class_name = names[0];
    load->links = names + 1;
    load->n_links = call->n_operands - 1;
    return true;
}

static void name_run(struct load *load)
{
    uint64_t number;

    if (getrandom(&number, sizeof number, GRND_NONBLOCK) != sizeof number)
        number = monotonic_ns() ^ (uint64_t)getpid() << 20;
    put_id_digits(load->prefix, number, ID_PREFIX_DIGITS);
    snprintf(load->owner, sizeof load->owner, OWNER_STEM "%s", load->prefix);
}

bool load_read(struct load *load, const struct cli_call *call, struct error *error)
{
    bool probe = cli_value(call, "probe") != NULL;

    *load = (struct load){
        .redis = cli_value(call, "redis") != NULL,
        .mode = cli_value(call, "ping")   ? MODE_PING
                : cli_value(call, "fill") ? MODE_FILL
                                          : MODE_CHURN,
        .clients = probe ? 1 : 8,
        .depth = probe ? 1 : 64,
        .time_ms = 5000,
        .timeout_ms = 10000,
        .probe = probe,
        .keep = cli_value(call, "keep") != NULL,
    };
    name_run(load);
    return check_combination(call, error) && read_path(load, call, error) &&
           read_socket(load, call, error) && read_session(load, call, error) &&
           read_count(call, "clients", 1, MAX_CLIENTS, &load->clients, error) &&
           read_count(call, "depth", 1, MAX_DEPTH, &load->depth, error) &&
           read_count(call, "hold", 0, MAX_HOLD, &load->hold, error) &&
           read_count(call, "fill", 1, MAX_HOLD, &load->hold, error) &&
           read_time(call, "time", MAX_RUN_HOURS, &load->time_ms, error) &&
           read_time(call, "timeout", MAX_RUN_HOURS, &load->timeout_ms, error) &&
           read_time(call, "lease", MAX_LEASE_HOURS, &load->lease_ms, error);
}
