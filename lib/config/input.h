/* Reading a configuration file as UTF-8 text, whatever encoding and line ends an editor gave it. */
#ifndef LIB_CONFIG_INPUT_H
#define LIB_CONFIG_INPUT_H

#include "lib/config/place.h"

#define INPUT_MAX_BYTES ((size_t)64 << 20)

/* U+FFFD stands for each byte that is not UTF-8, so that such bytes do no harm in a comment. */
#define INPUT_BAD_BYTE "\ufffd"

/* The holder frees `bytes`. */
struct input {
    char *bytes;
    size_t length;
};

/* Reads a file or a pipe, but no further than just past INPUT_MAX_BYTES, and not for ever. */
bool input_read(struct input *raw, const char *path, struct error *error);

/* Gives UTF-8 with LF line ends, no byte-order mark and a NUL after the last byte. */
bool input_decode(struct input *text, const char *file, const char *bytes, size_t length,
                  struct error *error);

/* Of a byte in decoded text. */
struct position input_position(const struct input *text, size_t offset);

/* The start of a line of decoded text, or the text's end if it has fewer lines. */
const char *input_line(const struct input *text, uint32_t line);

#endif
