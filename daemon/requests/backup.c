/* BACKUP: a copy of the state file, made on a thread and then read by one client. */
#include <stdlib.h>
#include <unistd.h>

#include "daemon/requests/handlers.h"
#include "lib/base/memory.h"

#define PIECE_BYTES 65536 /* in one reply; quick enough to read on the loop */

struct backup {
    struct job job;
    const struct store *store;
    int fd;
    uint64_t size;
    struct error failure;
};

static void make(struct job *job)
{
    struct backup *backup = (struct backup *)job;

    backup->fd = backup->store->copy(backup->store, &backup->failure);
    if (backup->fd >= 0)
        backup->size = (uint64_t)lseek(backup->fd, 0, SEEK_END);
}

static void discard(void *context)
{
    struct backup *backup = context;

    if (backup->fd >= 0)
        close(backup->fd);
    free(backup);
}

static void start(const struct services *services, struct client *client)
{
    struct backup *backup = xcalloc(1, sizeof *backup);

    backup->job = (struct job){.worker = services->backup_worker, .run = make, .discard = discard};
    backup->store = committer_store(services->committer);
    backup->fd = -1;
    client->progress.started = true;
    job_start(&client->backup, &backup->job);
}

/* True if it is the last piece. */
static bool reply_piece(struct reply *reply, const struct backup *backup, uint64_t offset)
{
    uint8_t piece[PIECE_BYTES];
    ssize_t length = pread(backup->fd, piece, sizeof piece, (off_t)offset);

    if (length <= 0) {
        reply_unavailable(reply, WIRE_CAUSE_STORE, "the copy cannot be read");
        return false;
    }
    struct wire_writer *out = reply_begin(reply, WIRE_OK);
    wire_put_u64(out, backup->size);
    size_t record = wire_begin_record(out);
    wire_put_bytes(out, piece, (size_t)length);
    wire_end_record(out, record);
    reply_end(reply);
    return offset + (uint64_t)length == backup->size;
}

enum outcome handle_backup(struct request *request)
{
    struct client *client = request->client;
    const struct store *store = committer_store(request->services->committer);
    uint64_t offset = wire_get_u64(&request->body);

    if (!request_read_whole(request))
        return ANSWERED;
    if (!store || !store->copy) {
        reply_error(&request->reply, WIRE_UNSUPPORTED, "this daemon runs without a state file%s",
                    request->services->standby ? "; copy its database with cacd --copy-state" : "");
        return ANSWERED;
    }
    /* The copy is to hold what this client has asked for so far. */
    if (client->held)
        return WAITING;
    if (offset == 0 && !client->progress.started)
        start(request->services, client);

    const struct backup *backup = (const struct backup *)client->backup;
    if (backup && !backup->job.done)
        return WAITING;
    if (backup && backup->fd < 0)
        reply_unavailable(&request->reply, WIRE_CAUSE_STORE, "no copy was made: %s",
                          backup->failure.text);
    else if (!backup || offset >= backup->size)
        reply_error(&request->reply, WIRE_MALFORMED, "the offset is outside the copy; start at 0");
    else if (reply_piece(&request->reply, backup, offset))
        job_drop(&client->backup);
    return ANSWERED_SLOWLY;
}
