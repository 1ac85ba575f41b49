/* Sending samples, and reading the fit that they made. */
#include "proto/client.h"

static int begin_for_class(struct cac *cac, enum wire_type type, const char *link,
                           const char *class_name)
{
    struct wire_str names[2];

    if (!client_str(cac, "link's name", link, &names[0]) ||
        !client_str(cac, "class's name", class_name, &names[1]))
        return CAC_INVALID;
    int status = client_begin(cac, type);
    for (size_t i = 0; status == CAC_OK && i < 2; i++)
        wire_put_str(&cac->out, names[i]);
    return status;
}

int cac_send_samples(struct cac *cac, const struct cac_samples *samples)
{
    if (samples->n_frames > CAC_MAX_SAMPLES)
        return client_fail(cac, CAC_INVALID, "one request holds at most %d frames",
                           CAC_MAX_SAMPLES);
    int status = begin_for_class(cac, WIRE_SAMPLES, samples->link, samples->class_name);
    if (status != CAC_OK)
        return status;
    wire_put_u32(&cac->out, samples->frame_us);
    wire_put_u64(&cac->out, samples->first_frame);
    wire_put_u32(&cac->out, samples->connections);
    wire_put_u16(&cac->out, (uint16_t)samples->n_frames);
    for (size_t i = 0; i < samples->n_frames; i++)
        wire_put_u64(&cac->out, samples->bytes[i]);
    return client_call(cac, client_end(cac));
}

int cac_fit(struct cac *cac, const char *link, const char *class_name, struct cac_text *yaml)
{
    int status = begin_for_class(cac, WIRE_FIT, link, class_name);

    if (status == CAC_OK)
        status = client_call(cac, client_end(cac));
    if (status != CAC_OK)
        return status;
    struct wire_reader text = wire_get_record(&cac->body);
    *yaml = (struct cac_text){(const char *)text.next, text.left};
    return cac->body.failed ? client_bad_reply(cac) : CAC_OK;
}
