#include "daemon/net/reply.h"

#include <stdarg.h>
#include <stdio.h>

#include "lib/base/memory.h"

struct wire_writer *reply_begin(struct reply *reply, enum wire_status status)
{
    reply->status = status;
    reply->start = wire_begin_frame(reply->out, reply->type, status, reply->tag);
    return reply->out;
}

void reply_end(struct reply *reply)
{
    if (reply->out->failed)
        out_of_memory();
    wire_end_frame(reply->out, reply->start);
}

void reply_ok(struct reply *reply)
{
    reply_begin(reply, WIRE_OK);
    reply_end(reply);
}

__attribute__((format(printf, 2, 0))) static void put_message(struct wire_writer *out,
                                                              const char *format, va_list arguments)
{
    char text[WIRE_MAX_STR + 2];

    vsnprintf(text, sizeof text, format, arguments);
    size_t length = strnlen(text, WIRE_MAX_STR);
    while (length > 0 && (text[length] & 0xc0) == 0x80)
        length--;
    wire_put_str(out, (struct wire_str){text, length});
}

void reply_error(struct reply *reply, enum wire_status status, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    put_message(reply_begin(reply, status), format, arguments);
    va_end(arguments);
    reply_end(reply);
}

void reply_unavailable(struct reply *reply, enum wire_cause cause, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    put_message(reply_begin(reply, WIRE_UNAVAILABLE), format, arguments);
    va_end(arguments);
    wire_put_u8(reply->out, cause);
    reply_end(reply);
}
