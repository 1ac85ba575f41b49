/*
 * Making untrusted bytes safe to print, so that they cannot control a terminal or forge a line of a
 * log; and the decoding of text that this needs.
 */
#ifndef LIB_BASE_TEXT_H
#define LIB_BASE_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Returned by value, so that `shown(name).text` can be an argument of printf. */
struct shown {
    char text[1024]; /* 255 bytes, each escaped as four characters */
};

/*
 * The bytes with \xNN for each control character, direction override and byte that is not UTF-8.
 * Anything up to 255 bytes comes out whole; longer text may end in "...".
 */
struct shown shown_bytes(const char *bytes, size_t length);
struct shown shown(const char *text);

/* Reads one character. Returns its length in bytes, or 0 if the bytes are not UTF-8. */
size_t utf8_decode(const char *bytes, size_t length, uint32_t *character);

/*
 * iconv's name for UTF-16 or UTF-32 text that starts with a byte-order mark or with ASCII, as in
 * YAML 1.2, section 5.2. NULL for any other.
 */
const char *wide_encoding(const char *bytes, size_t length);

/* Converts such text. The caller frees *utf8, which on failure holds the text up to the fault. */
bool wide_to_utf8(const char *encoding, const char *bytes, size_t length, char **utf8,
                  size_t *utf8_length);

/* False for the characters that shown_bytes() escapes. */
bool character_is_plain(uint32_t character);

#endif
