/* The backup command. The copy gets its final name only once it is whole and on the disk. */
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "tools/cacctl/commands.h"
#include "tools/cacctl/exchange.h"

struct draft {
    char *path;
    FILE *file;
    uint64_t size;
};

static bool write_piece(const void *bytes, size_t length, void *context)
{
    struct draft *draft = context;

    draft->size += length;
    return fwrite(bytes, 1, length, draft->file) == length;
}

static void sync_folder(const char *path)
{
    char *copy = xstrdup(path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY);

    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
    free(copy);
}

static int cannot_write(const struct cli_call *call, enum exit_status status)
{
    return cli_fail(call, status, "cannot write %s: %s", shown(call->operands[0]).text,
                    strerror(errno));
}

static int fetch(struct exchange *exchange, struct draft *draft)
{
    const char *path = exchange->call->operands[0];
    int status = cac_backup(exchange->cac, write_piece, draft);

    if (status != CAC_OK)
        return exchange_failure(exchange, status);
    if (ferror(draft->file) || fflush(draft->file) != 0 || fsync(fileno(draft->file)) != 0 ||
        rename(draft->path, path) != 0)
        return cannot_write(exchange->call, EXIT_UNABLE);
    sync_folder(path);
    if (exchange->call->json) {
        exchange_begin_ok(exchange);
        json_string(&exchange->json, "file", path);
        json_count(&exchange->json, "size", draft->size);
        json_end_object(&exchange->json);
    } else {
        printf("wrote %s to %s\n", format_size(8 * (double)draft->size).text, shown(path).text);
    }
    return EXIT_DONE;
}

static int backup(struct exchange *exchange)
{
    struct draft draft = {.path = xasprintf("%s.XXXXXX", exchange->call->operands[0])};
    int fd = mkstemp(draft.path);

    draft.file = fd < 0 ? NULL : fdopen(fd, "w");
    int status =
        draft.file ? fetch(exchange, &draft) : cannot_write(exchange->call, EXIT_BAD_INPUT);
    if (draft.file)
        fclose(draft.file);
    if (fd >= 0 && status != EXIT_DONE)
        unlink(draft.path);
    free(draft.path);
    return status;
}

/* Replacing the file under a running daemon would lose all that it stores afterwards. */
static const char *obstacle(const char *path)
{
    struct stat found;
    char *log = xasprintf("%s-wal", path);
    bool logged = access(log, F_OK) == 0;

    free(log);
    if (fnmatch("*-wal", path, 0) == 0)
        return "that is the name of a state file's log";
    if (logged)
        return "it has a -wal file, so it is a daemon's own state";
    return stat(path, &found) == 0 && !S_ISREG(found.st_mode) ? "it is not a regular file" : NULL;
}

int run_backup(const struct cli_call *call)
{
    const char *why = obstacle(call->operands[0]);

    if (why)
        return cli_fail(call, EXIT_BAD_INPUT, "will not replace %s: %s",
                        shown(call->operands[0]).text, why);
    return exchange_run(call, TIMEOUT_LONG, backup, NULL);
}
