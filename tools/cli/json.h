/*
 * JSON, written as it is produced, so a list of any length takes no memory. The output is valid
 * UTF-8 whatever bytes go in, and is safe on a terminal. Set `out` and leave the rest 0.
 * `key` names a member of an object, and is NULL in an array and at the top.
 */
#ifndef TOOLS_CLI_JSON_H
#define TOOLS_CLI_JSON_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* Jansson has functions of the same names, and its own calls must not reach these. */
#pragma GCC visibility push(hidden)

struct json {
    FILE *out;
    unsigned depth;
    bool needs_comma;
};

/* The end of the outermost object or array also ends the line. */
void json_begin_object(struct json *json, const char *key);
void json_end_object(struct json *json);
void json_begin_array(struct json *json, const char *key);
void json_end_array(struct json *json);

/* A byte that is not UTF-8 becomes the four characters \xNN. */
void json_bytes(struct json *json, const char *key, const char *bytes, size_t length);
void json_string(struct json *json, const char *key, const char *text);

/* The fewest digits that read back as `value`; null if it is not finite. */
void json_number(struct json *json, const char *key, double value);
void json_count(struct json *json, const char *key, uint64_t value);
void json_bool(struct json *json, const char *key, bool value);
void json_null(struct json *json, const char *key);

#pragma GCC visibility pop

#endif
