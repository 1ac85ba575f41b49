/*
 * The load in RESP, for Redis 7. One hash holds every link's free bandwidth and one for each class
 * holds its cost on every link, so a script makes the same few calls for a path of any length, and
 * only two of them reach the append-only file.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "tools/cacbench/dialect.h"
#include "tools/cacbench/socket.h"

#define FREE_KEY "cacbench:free"
#define COST_KEY "cacbench:cost:"
#define HELD_KEY "cacbench:"

/* In bit/s, for links and classes that the server does not have yet. */
#define DEFAULT_FREE "10000000000000"
#define DEFAULT_COST "32000"

#define SHA_SIZE 40
#define MAX_LINE 4096

/*
 * KEYS: the reservation, the free bandwidths, the class's costs. ARGV: the owner, then the links.
 * The record keeps what was charged, so that a release undoes it even if the cost has changed.
 * Returns 1 if it is held and 0 if there is no room.
 */
static const char admit_script[] =
    "local free = redis.call('HMGET', KEYS[2], unpack(ARGV, 2))\n"
    "local costs = redis.call('HMGET', KEYS[3], unpack(ARGV, 2))\n"
    "local fits, update = true, {}\n"
    "for i = 1, #free do\n"
    "  if not (free[i] and costs[i]) then\n"
    "    return redis.error_reply('ERR unknown link or class')\n"
    "  end\n"
    "  local left = free[i] - costs[i]\n"
    "  if left < 0 then fits = false break end\n"
    "  update[2 * i - 1], update[2 * i] = ARGV[i + 1], string.format('%d', left)\n"
    "end\n"
    "local old\n"
    "if fits then\n"
    "  old = redis.call('SET', KEYS[1], cmsgpack.pack(ARGV, costs, KEYS[3]), 'NX', 'GET')\n"
    "  if not old then\n"
    "    redis.call('HSET', KEYS[2], unpack(update))\n"
    "    return 1\n"
    "  end\n"
    "else\n"
    "  old = redis.call('GET', KEYS[1])\n"
    "  if not old then return 0 end\n"
    "end\n"
    "local request, _, class = cmsgpack.unpack(old)\n"
    "if class == KEYS[3] and cmsgpack.pack(request) == cmsgpack.pack(ARGV) then return 1 end\n"
    "return redis.error_reply('ERR the id is in other use')\n";

/* KEYS: the reservation, the free bandwidths. Returns 1 if it was held, and 0 if not. */
static const char release_script[] =
    "local record = redis.call('GETDEL', KEYS[1])\n"
    "if not record then return 0 end\n"
    "local request, costs = cmsgpack.unpack(record)\n"
    "local free = redis.call('HMGET', KEYS[2], unpack(request, 2))\n"
    "local update = {}\n"
    "for i = 1, #free do\n"
    "  update[2 * i - 1], update[2 * i] = request[i + 1], string.format('%d', free[i] + costs[i])\n"
    "end\n"
    "redis.call('HSET', KEYS[2], unpack(update))\n"
    "return 1\n";

static void put_length(struct wire_writer *out, char kind, size_t length)
{
    char line[32];

    wire_put_bytes(out, line, (size_t)snprintf(line, sizeof line, "%c%zu\r\n", kind, length));
}

static void put_words(struct wire_writer *out, const char *const *words, size_t n_words)
{
    for (size_t i = 0; i < n_words; i++) {
        put_length(out, '$', strlen(words[i]));
        wire_put_bytes(out, words[i], strlen(words[i]));
        wire_put_bytes(out, "\r\n", 2);
    }
}

/* Reads a line, less its end, into MAX_LINE bytes. Speed does not matter while setting up. */
static bool read_line(int fd, const struct load *load, char *line, struct error *error)
{
    for (size_t i = 0; i < MAX_LINE; i++) {
        ssize_t got = recv(fd, &line[i], 1, 0);

        if (got <= 0)
            return socket_fail(load, got ? errno : 0, error);
        if (i == 0 && line[0] != ':' && line[0] != '$' && line[0] != '-')
            break;
        if (i > 0 && line[i] == '\n') {
            line[i - 1] = '\0';
            return line[0] != '-' || fail(error, "Redis says: %s", shown(line + 1).text);
        }
    }
    return fail(error, "%s does not answer as Redis would", shown(load->socket).text);
}

/* Sends a command and reads the first line of its reply. */
static bool call(int fd, const struct load *load, const char *const *words, size_t n_words,
                 char *line, struct error *error)
{
    struct wire_writer out = {0};

    put_length(&out, '*', n_words);
    put_words(&out, words, n_words);
    if (out.failed)
        out_of_memory();
    bool sent =
        send(fd, out.data, out.length, MSG_NOSIGNAL) >= 0 || socket_fail(load, errno, error);
    wire_writer_free(&out);
    return sent && read_line(fd, load, line, error);
}

static bool load_script(int fd, const struct load *load, const char *script, char *sha,
                        struct error *error)
{
    char line[MAX_LINE];

    if (!call(fd, load, (const char *[]){"SCRIPT", "LOAD", script}, 3, line, error))
        return false;
    if (strcmp(line, "$40") != 0)
        return fail(error, "%s does not answer as Redis would", shown(load->socket).text);
    ssize_t got = recv(fd, sha, SHA_SIZE + 2, MSG_WAITALL);
    sha[SHA_SIZE] = '\0';
    return got == SHA_SIZE + 2 || socket_fail(load, got < 0 ? errno : 0, error);
}

static bool declare_links(int fd, const struct load *load, const char *cost_key,
                          struct error *error)
{
    char line[MAX_LINE];

    for (size_t i = 0; i < load->n_links; i++) {
        const char *room[] = {"HSETNX", FREE_KEY, load->links[i], DEFAULT_FREE};
        const char *cost[] = {"HSETNX", cost_key, load->links[i], DEFAULT_COST};

        if (!call(fd, load, room, COUNT_OF(room), line, error) ||
            !call(fd, load, cost, COUNT_OF(cost), line, error))
            return false;
    }
    return true;
}

/* Writes EVALSHA as far as its first two keys, which `n_more` words must follow. */
static void begin_script_call(struct prepared_request *prepared, const char *sha,
                              const char *n_keys, size_t n_more)
{
    char key[sizeof HELD_KEY + ID_SIZE];

    snprintf(key, sizeof key, HELD_KEY "%*s", ID_SIZE, "");
    put_length(&prepared->bytes, '*', 5 + n_more);
    put_words(&prepared->bytes, (const char *[]){"EVALSHA", sha, n_keys, key}, 4);
    prepared->id_at = prepared->bytes.length - 2 - ID_SIZE;
    put_words(&prepared->bytes, (const char *[]){FREE_KEY}, 1);
}

static bool prepare_scripts(int fd, const struct load *load,
                            struct prepared_request prepared[N_VERBS], struct error *error)
{
    char admit_sha[SHA_SIZE + 2];
    char release_sha[SHA_SIZE + 2];
    char cost_key[sizeof COST_KEY + WIRE_MAX_STR];

    snprintf(cost_key, sizeof cost_key, COST_KEY "%s", load->class_name);
    if (!load_script(fd, load, admit_script, admit_sha, error) ||
        !load_script(fd, load, release_script, release_sha, error) ||
        !declare_links(fd, load, cost_key, error))
        return false;
    begin_script_call(&prepared[VERB_ADMIT], admit_sha, "3", 2 + load->n_links);
    put_words(&prepared[VERB_ADMIT].bytes, (const char *[]){cost_key, load->owner}, 2);
    put_words(&prepared[VERB_ADMIT].bytes, load->links, load->n_links);
    begin_script_call(&prepared[VERB_RELEASE], release_sha, "2", 0);
    return true;
}

static bool prepare(const struct load *load, struct prepared_request prepared[N_VERBS],
                    struct error *error)
{
    put_length(&prepared[VERB_PING].bytes, '*', 1);
    put_words(&prepared[VERB_PING].bytes, (const char *[]){"PING"}, 1);
    if (load->mode == MODE_PING)
        return true;

    int fd = socket_connect(load, error);
    if (fd < 0)
        return false;
    bool ready = prepare_scripts(fd, load, prepared, error);
    close(fd);
    return ready;
}

/* Every reply to the load is one line: +PONG, :0, :1 or an error. */
static enum outcome take_reply(struct wire_reader *in, enum verb verb, struct wire_str *message)
{
    const char *line = (const char *)in->next;
    const char *end = memchr(line, '\n', in->left);

    if (line[0] != '-' && line[0] != (verb == VERB_PING ? '+' : ':'))
        return OUTCOME_GARBLED;
    if (!end)
        return in->left < MAX_LINE ? OUTCOME_PARTIAL : OUTCOME_GARBLED;
    size_t length = (size_t)(end - line) + 1;
    if (length < sizeof ":0\r\n" - 1)
        return OUTCOME_GARBLED;
    wire_take(in, length);

    if (line[0] == '-') {
        *message = (struct wire_str){line + 1, length - 3};
        return OUTCOME_ERROR;
    }
    if (verb == VERB_PING)
        return OUTCOME_PONG;
    if (verb == VERB_ADMIT)
        return line[1] == '1' ? OUTCOME_ACCEPTED : OUTCOME_REJECTED;
    return line[1] == '1' ? OUTCOME_RELEASED : OUTCOME_NOT_HELD;
}

const struct dialect redis_dialect = {"Redis", prepare, take_reply, NULL};
