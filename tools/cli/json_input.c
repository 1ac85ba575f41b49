#include "tools/cli/json_input.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/text.h"

#define BYTE_ORDER_MARK "\ufeff"
#define MAX_KEY_SHOWN 64

/* An array or object that is open at some point of the text, and the member that it has reached. */
struct level {
    bool is_array;
    size_t index;
    const char *key; /* NULL until the member has one */
    size_t key_length;
};

struct nesting {
    struct level levels[JSON_INPUT_MAX_DEPTH];
    size_t depth;
};

/* The length of a string's contents, from just after its opening quote. */
static size_t string_length(const char *text, size_t length)
{
    size_t i = 0;

    while (i < length && text[i] != '"')
        i += text[i] == '\\' ? 2 : 1;
    return i < length ? i : length;
}

/*
 * Follows the brackets, commas and keys, since Jansson tells only the offset of a fault. False if
 * they nest too deeply.
 */
static bool follow(struct nesting *nesting, const char *text, size_t length)
{
    nesting->depth = 0;
    for (size_t i = 0; i < length; i++) {
        struct level *level = nesting->depth > 0 ? &nesting->levels[nesting->depth - 1] : NULL;

        if (text[i] == '[' || text[i] == '{') {
            if (nesting->depth == JSON_INPUT_MAX_DEPTH)
                return false;
            nesting->levels[nesting->depth++] = (struct level){.is_array = text[i] == '['};
        } else if (level && (text[i] == ']' || text[i] == '}')) {
            nesting->depth--;
        } else if (level && text[i] == ',') {
            *level = (struct level){.is_array = level->is_array, .index = level->index + 1};
        } else if (text[i] == '"') {
            size_t size = string_length(text + i + 1, length - i - 1);
            if (level && !level->key) {
                level->key = text + i + 1;
                level->key_length = size < MAX_KEY_SHOWN ? size : MAX_KEY_SHOWN;
            }
            i += size + 1;
        }
    }
    return true;
}

/* Such as "streams[0].rate", or nothing at the top. */
static struct shown place_at_end(const char *text, size_t length)
{
    char place[JSON_INPUT_MAX_DEPTH * (MAX_KEY_SHOWN + 1) + 1];
    struct nesting nesting;
    size_t used = 0;

    follow(&nesting, text, length);
    for (size_t i = 0; i < nesting.depth; i++) {
        const struct level *level = &nesting.levels[i];

        if (level->is_array)
            used += (size_t)snprintf(place + used, sizeof place - used, "[%zu]", level->index);
        else if (level->key)
            used += (size_t)snprintf(place + used, sizeof place - used, "%s%.*s", i ? "." : "",
                                     (int)level->key_length, level->key);
    }
    return shown_bytes(place, used);
}

static void describe(const json_error_t *fault, const char *text, struct error *error)
{
    struct shown place = place_at_end(text, (size_t)fault->position);
    bool repeated = strncmp(fault->text, "duplicate", strlen("duplicate")) == 0;

    error_set(error, "line %d, column %d: %s%s%s%s", fault->line, fault->column, place.text,
              *place.text ? ": " : "", repeated ? "the field is given twice" : "bad JSON: ",
              repeated ? "" : shown(fault->text).text);
}

static json_t *parse_utf8(const char *text, size_t length, struct error *error)
{
    size_t mark = strlen(BYTE_ORDER_MARK);
    struct nesting nesting;
    json_error_t fault;

    if (length >= mark && memcmp(text, BYTE_ORDER_MARK, mark) == 0) {
        text += mark;
        length -= mark;
    }
    if (!follow(&nesting, text, length)) {
        error_set(error, "the JSON nests more than %d deep", JSON_INPUT_MAX_DEPTH);
        return NULL;
    }
    json_t *value = json_loadb(text, length,
                               JSON_DECODE_ANY | JSON_REJECT_DUPLICATES | JSON_DECODE_INT_AS_REAL |
                                   JSON_ALLOW_NUL,
                               &fault);
    if (!value)
        describe(&fault, text, error);
    return value;
}

json_t *json_input_parse(const char *bytes, size_t length, struct error *error)
{
    const char *encoding = wide_encoding(bytes, length);
    json_t *value = NULL;
    char *text = NULL;

    if (length == 0)
        error_set(error, "it is empty");
    else if (length > JSON_INPUT_MAX_BYTES)
        error_set(error, "it is larger than the limit of %zu MiB", JSON_INPUT_MAX_BYTES >> 20);
    else if (!encoding)
        value = parse_utf8(bytes, length, error);
    else if (wide_to_utf8(encoding, bytes, length, &text, &length))
        value = parse_utf8(text, length, error);
    else
        error_set(error, "it starts as %s but does not go on so; save it as UTF-8", encoding);
    free(text);
    return value;
}
