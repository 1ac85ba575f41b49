#include "tools/cli/json.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/text.h"

static void put_character(FILE *out, uint32_t character, const char *bytes, size_t size)
{
    if (character == '\n') {
        fputs("\\n", out);
        return;
    }
    if (!character_is_plain(character)) {
        fprintf(out, "\\u%04" PRIx32, character);
        return;
    }
    if (character == '"' || character == '\\')
        putc_unlocked('\\', out);
    for (size_t i = 0; i < size; i++)
        putc_unlocked(bytes[i], out);
}

static void put_quoted(FILE *out, const char *bytes, size_t length)
{
    putc_unlocked('"', out);
    for (size_t i = 0; i < length;) {
        uint32_t character;
        size_t size = utf8_decode(bytes + i, length - i, &character);
        if (size)
            put_character(out, character, bytes + i, size);
        else
            fprintf(out, "\\\\x%02x", (unsigned char)bytes[i]);
        i += size ? size : 1;
    }
    putc_unlocked('"', out);
}

static void begin_value(struct json *json, const char *key)
{
    if (json->needs_comma)
        fputs(", ", json->out);
    json->needs_comma = true;
    if (key) {
        put_quoted(json->out, key, strlen(key));
        fputs(": ", json->out);
    }
}

static void put_value(struct json *json, const char *key, const char *text)
{
    begin_value(json, key);
    fputs(text, json->out);
}

static void open_bracket(struct json *json, const char *key, const char *bracket)
{
    put_value(json, key, bracket);
    json->depth++;
    json->needs_comma = false;
}

static void close_bracket(struct json *json, const char *bracket)
{
    fputs(bracket, json->out);
    json->needs_comma = --json->depth > 0;
    if (json->depth == 0)
        fputc('\n', json->out);
}

void json_begin_object(struct json *json, const char *key)
{
    open_bracket(json, key, "{");
}

void json_end_object(struct json *json)
{
    close_bracket(json, "}");
}

void json_begin_array(struct json *json, const char *key)
{
    open_bracket(json, key, "[");
}

void json_end_array(struct json *json)
{
    close_bracket(json, "]");
}

void json_bytes(struct json *json, const char *key, const char *bytes, size_t length)
{
    begin_value(json, key);
    put_quoted(json->out, bytes, length);
}

void json_string(struct json *json, const char *key, const char *text)
{
    json_bytes(json, key, text, strlen(text));
}

void json_number(struct json *json, const char *key, double value)
{
    char text[64] = "null";

    /* %g drops trailing zeros, so DBL_DIG digits also give any shorter form of a normal number. */
    for (int digits = isnormal(value) ? DBL_DIG : 1; isfinite(value) && digits <= DBL_DECIMAL_DIG;
         digits++) {
        snprintf(text, sizeof text, "%.*g", digits, value);
        if (strtod(text, NULL) == value)
            break;
    }
    put_value(json, key, text);
}

void json_count(struct json *json, const char *key, uint64_t value)
{
    begin_value(json, key);
    fprintf(json->out, "%" PRIu64, value);
}

void json_bool(struct json *json, const char *key, bool value)
{
    put_value(json, key, value ? "true" : "false");
}

void json_null(struct json *json, const char *key)
{
    put_value(json, key, "null");
}
