/* SAMPLES, and FIT, which shows what came of them. */
#include <stdlib.h>

#include "daemon/log.h"
#include "daemon/request.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/base/units.h"
#include "lib/config/write.h"

#define MAX_FRAMES 200000000 /* in all windows, which then take 2.4 GB */

/* A frame is absurd if it holds this many times what the link could take in. */
#define ABSURD 100
#define ABSURD_LEAST 1e6

/* A sender that is catching up sends many requests in a row, and a fit should see them all. */
#define SETTLE_MS 250

struct measured {
    uint16_t link_id;
    uint16_t class_id;
    const struct link *link;
    const struct class_config *class;
    size_t place;
};

/* Replies if it returns false. */
static bool find_measured(struct request *request, struct wire_str link, struct wire_str class,
                          struct measured *measured)
{
    const struct network *network = request->daemon->ledger.network;

    measured->link_id = request_find_link(request, link);
    if (measured->link_id == NO_ID)
        return false;
    measured->link = &network->links[measured->link_id];
    measured->class_id = numbering_find(&network->class_names, class);
    measured->place = link_place(measured->link, measured->class_id);
    if (measured->place == NO_ID) {
        reply_error(&request->reply, WIRE_UNKNOWN_NAME, "link '%s' does not carry class '%s'",
                    shown_bytes(link.data, link.length).text,
                    shown_bytes(class.data, class.length).text);
        return false;
    }
    measured->class = network->classes[measured->class_id];
    return true;
}

static bool check_frame(struct request *request, const struct class_config *class,
                        uint32_t frame_us)
{
    if (class->refit.frame_us == 0)
        reply_error(&request->reply, WIRE_MALFORMED, "class '%s' has no refit, so takes no samples",
                    shown(class->name).text);
    else if (class->refit.frame_us != frame_us)
        reply_error(&request->reply, WIRE_MALFORMED, "class '%s' has frames of %u us, not %u",
                    shown(class->name).text, class->refit.frame_us, frame_us);
    else
        return true;
    return false;
}

static struct meter *open_meter(struct request *request, const struct measured *measured)
{
    struct ledger *ledger = &request->daemon->ledger;
    struct meter *meter =
        meters_get(&ledger->meters, ledger->network, measured->link_id, measured->class_id);
    size_t size = measured->class->refit.window;

    if (ledger->meters.frames - meter->window.size + size > MAX_FRAMES) {
        reply_unavailable(
            &request->reply, WIRE_CAUSE_LIMIT,
            "the windows are at their limit of %d frames in all; shorten refit.window", MAX_FRAMES);
        return NULL;
    }
    if (meter->window.size == 0 && !meter->fit)
        meter->sampled_at = (int64_t)ledger->now;
    meters_size_window(&ledger->meters, meter, size);
    return meter;
}

static void note_absurd(const struct measured *measured, struct meter *meter, double bits)
{
    if (meter->absurd++ == 0)
        log_warning("link %s, class %s: dropped a frame of %s, far more than the link can take",
                    shown(measured->link->config->name).text, shown(measured->class->name).text,
                    format_size(bits).text);
}

static void note_news(const struct measured *measured, struct meter *meter, bool could_fit,
                      int64_t now)
{
    double every_ms = 1000 * measured->class->refit.every;
    int64_t settled = now + (every_ms < SETTLE_MS ? (int64_t)every_ms : SETTLE_MS);

    if (!could_fit && meter->due_at < settled)
        meter->due_at = settled;
    meter->has_news = true;
    meter->sampled_at = now;
}

static void take_frames(const struct measured *measured, struct meter *meter, uint64_t number,
                        uint32_t connections, struct wire_reader frames, int64_t now)
{
    const struct link_spec *spec = &measured->link->config->spec;
    double most = ABSURD * (spec->capacity * meter->frame_us / 1e6 + spec->buffer) + ABSURD_LEAST;
    bool could_fit = meter->has_news && meter->window.known >= REFIT_MIN_FRAMES, news = false;

    for (; frames.left > 0; number++) {
        double bits = 8 * (double)wire_get_u64(&frames);
        if (bits > most)
            note_absurd(measured, meter, bits);
        else if (window_put(&meter->window, number, bits, connections))
            news = true;
        else
            meter->ignored++;
    }
    if (news)
        note_news(measured, meter, could_fit, now);
}

enum outcome handle_samples(struct request *request)
{
    struct wire_reader *body = &request->body;
    struct wire_str link = wire_get_str(body), class = wire_get_str(body);
    uint32_t frame_us = wire_get_u32(body);
    uint64_t first = wire_get_u64(body), connections = wire_get_u32(body);
    struct wire_reader frames = {.left = 8 * (size_t)wire_get_u16(body)};
    struct measured measured;
    struct meter *meter;

    frames.next = wire_take(body, frames.left);
    if (!request_read_whole(request) || !find_measured(request, link, class, &measured) ||
        !check_frame(request, measured.class, frame_us))
        return ANSWERED;
    if (connections == 0)
        connections = mix_count(measured.link->mix, measured.place);
    if (connections > 0) {
        if (!(meter = open_meter(request, &measured)))
            return ANSWERED;
        take_frames(&measured, meter, first, connections < UINT32_MAX ? connections : UINT32_MAX,
                    frames, (int64_t)request->daemon->ledger.now);
    }
    reply_ok(&request->reply);
    return ANSWERED;
}

static void put_yaml(struct wire_writer *out, const char *name, const struct source *source)
{
    char *text = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&text, &length);

    if (!stream)
        out_of_memory();
    config_write_heading(stream, name);
    config_write_model(stream, source);
    if (fclose(stream) != 0)
        out_of_memory();
    size_t record = wire_begin_record(out);
    wire_put_bytes(out, text, length);
    wire_end_record(out, record);
    free(text);
}

enum outcome handle_fit(struct request *request)
{
    struct wire_str link = wire_get_str(&request->body), class = wire_get_str(&request->body);
    struct measured measured;

    if (!request_read_whole(request) || !find_measured(request, link, class, &measured))
        return ANSWERED;
    const struct meter *meter = link_meter(measured.link, measured.place);
    if (!meter || !meter->fit) {
        reply_error(&request->reply, WIRE_NOT_FOUND, "class '%s' has no fit on link '%s'",
                    shown(measured.class->name).text, shown(measured.link->config->name).text);
        return ANSWERED;
    }
    put_yaml(reply_begin(&request->reply, WIRE_OK), measured.class->name, &meter->fit->source);
    reply_end(&request->reply);
    return ANSWERED_SLOWLY;
}
