/*
 * Parsing the JSON that people write: in UTF-8, UTF-16 or UTF-32, with or without a byte-order
 * mark. A fault is named by its line, its column and its place, such as streams[0].rate.
 *
 * Jansson and tools/cli/json.h use some of the same names, so a file can include only one of them.
 */
#ifndef TOOLS_CLI_JSON_INPUT_H
#define TOOLS_CLI_JSON_INPUT_H

#include <stddef.h>

#include "lib/base/error.h"

#define JSON_INPUT_MAX_BYTES ((size_t)4 << 20)
#define JSON_INPUT_MAX_DEPTH 16

struct json_t;

/*
 * A value for json_decref(), or NULL. Every number in it is a real, no object repeats a key, and a
 * string may hold a NUL.
 */
struct json_t *json_input_parse(const char *bytes, size_t length, struct error *error);

#endif
