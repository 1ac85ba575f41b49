/* A list of addresses: finding the active daemon, and asking again when it is lost. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "proto/client.h"

#define PROBE_MS 1000 /* for one daemon to connect and tell its role */
#define PAUSE_MS 100  /* between rounds of the list */

static void swap_streams(struct cac *a, struct cac *b)
{
    struct stream stream = a->stream;

    a->stream = b->stream;
    b->stream = stream;
}

/* Connects `probe`, which is closed, to the n-th address. *active is false for a standby. */
static int ask_role(struct cac *probe, const char *list, size_t n, bool *active)
{
    const struct cac_role *role;

    for (; n > 0; n--)
        list = strchr(list, ',') + 1;
    list += strspn(list, " ");
    size_t length = strcspn(list, ",");
    while (length > 0 && list[length - 1] == ' ')
        length--;
    snprintf(probe->address, sizeof probe->address, "%.*s", (int)length, list);
    int status = client_open(probe);
    if (status == CAC_OK)
        status = cac_role(probe, &role);
    *active = status == CAC_OK && role->active;
    /* A client that has no role should hear so, in reply to its own request. */
    return status == CAC_DENIED ? CAC_OK : status;
}

int client_choose(struct cac *cac, int64_t deadline, bool *active)
{
    struct cac probe = {.stream.fd = -1, .tls = cac->tls};
    char causes[sizeof cac->message] = "";

    stream_close(&cac->stream);
    *active = false;
    for (size_t i = 0, first = cac->next_address; i < cac->n_addresses && !*active; i++) {
        size_t n = (first + i) % cac->n_addresses;
        int64_t left_ms = (deadline - client_now()) / 1000 / (int64_t)(cac->n_addresses - i);
        probe.timeout_ms = left_ms >= PROBE_MS ? PROBE_MS : left_ms > 0 ? (uint32_t)left_ms : 1;
        if (ask_role(&probe, cac->list, n, active) != CAC_OK) {
            size_t used = strlen(causes);
            snprintf(causes + used, sizeof causes - used, "; %.200s", probe.message);
        } else if (*active || cac->stream.fd < 0) {
            swap_streams(cac, &probe);
            memcpy(cac->address, probe.address, sizeof cac->address);
            cac->next_address = n + 1;
        }
        client_close(&probe);
    }
    if (cac->stream.fd >= 0)
        return CAC_OK;
    snprintf(cac->message, sizeof cac->message, "no daemon answers%.700s", causes);
    return CAC_UNREACHABLE;
}

/* Pages and pieces belong to the daemon that gave the first. A reload or hand-over is for one. */
bool client_may_repeat(const struct cac *cac)
{
    struct wire_header header;

    if (cac->n_addresses < 2 || cac->answered == cac->out.length)
        return false;
    wire_peek_frame(cac->out.data + cac->answered, cac->out.length - cac->answered, &header);
    return header.type != WIRE_LIST && header.type != WIRE_LINKS && header.type != WIRE_BACKUP &&
           header.type != WIRE_RELOAD && header.type != WIRE_HAND_OVER;
}

bool client_fail_over(struct cac *cac, int64_t deadline)
{
    bool active;

    cac->in.length = cac->taken = 0;
    cac->sent = cac->answered;
    cac->deaf = false;
    for (;;) {
        int status = client_choose(cac, deadline, &active);
        bool last = client_now() + 2000 * (int64_t)PAUSE_MS >= deadline;
        if (!active && !last)
            nanosleep(&(struct timespec){.tv_nsec = PAUSE_MS * 1000000L}, NULL);
        /* A standby may have an answer too: its refusal, or a reply to an inspection. */
        if (status == CAC_OK || last)
            return status == CAC_OK;
    }
}
