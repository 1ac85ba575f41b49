/* BACKUP: a copy of the state file, made on a thread and then read by one client. */
#include <stdlib.h>
#include <unistd.h>

#include "daemon/request.h"
#include "lib/base/memory.h"

#define PIECE_BYTES 65536

struct backup {
    struct errand errand;
    const struct store *store;
    int fd;
    uint64_t size;
    struct error failure;
};

static void make(struct errand *errand)
{
    struct backup *backup = (struct backup *)errand;

    backup->fd = backup->store->copy(backup->store, &backup->failure);
    if (backup->fd >= 0)
        backup->size = (uint64_t)lseek(backup->fd, 0, SEEK_END);
}

static void discard(void *errand)
{
    struct backup *backup = errand;

    if (backup->fd >= 0)
        close(backup->fd);
    free(backup);
}

static void start(struct client *client)
{
    struct backup *backup = xcalloc(1, sizeof *backup);

    backup->errand =
        (struct errand){.worker = client->daemon->backup_worker, .run = make, .discard = discard};
    backup->store = client->daemon->committer.store;
    backup->fd = -1;
    client->progress.on_errand = true;
    errand_start(&client->backup, &backup->errand);
}

static void reply_piece(struct reply *reply, const struct backup *backup, uint64_t offset)
{
    uint8_t piece[PIECE_BYTES];
    ssize_t length = pread(backup->fd, piece, sizeof piece, (off_t)offset);

    if (length <= 0) {
        reply_unavailable(reply, WIRE_CAUSE_STORE, "the copy cannot be read");
        return;
    }
    struct wire_writer *out = reply_begin(reply, WIRE_OK);
    wire_put_u64(out, backup->size);
    size_t record = wire_begin_record(out);
    wire_put_bytes(out, piece, (size_t)length);
    wire_end_record(out, record);
    reply_end(reply);
}

enum outcome handle_backup(struct request *request)
{
    struct client *client = request->client;
    uint64_t offset = wire_get_u64(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    if (!request->daemon->committer.store || !request->daemon->committer.store->copy) {
        reply_error(&request->reply, WIRE_UNSUPPORTED, "this daemon runs without a state file%s",
                    request->daemon->standby ? "; copy its database with cacd --copy-state" : "");
        return ANSWERED;
    }
    /* The copy is to hold what this client has asked for so far. */
    if (client->held)
        return WAITING;
    if (offset == 0 && !client->progress.on_errand)
        start(client);

    const struct backup *backup = (const struct backup *)client->backup;
    if (backup && !backup->errand.done)
        return WAITING;
    if (backup && backup->fd < 0)
        reply_unavailable(&request->reply, WIRE_CAUSE_STORE, "no copy was made: %s",
                          backup->failure.text);
    else if (!backup || offset >= backup->size)
        reply_error(&request->reply, WIRE_MALFORMED, "the offset is outside the copy; start at 0");
    else
        reply_piece(&request->reply, backup, offset);
    return ANSWERED_SLOWLY;
}
