#include "lib/base/text.h"

#include <iconv.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"

size_t utf8_decode(const char *bytes, size_t length, uint32_t *character)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *b = (const unsigned char *)bytes;

    if (length == 0)
        return 0;
    size_t size = b[0] < 0x80 ? 1 : b[0] < 0xc0 ? 0 : b[0] < 0xe0 ? 2 : b[0] < 0xf0 ? 3 : 4;
    if (size == 0 || size > length || b[0] > 0xf4)
        return 0;
    uint32_t c = size == 1 ? b[0] : b[0] & (0xffU >> (size + 1));
    for (size_t i = 1; i < size; i++) {
        if ((b[i] & 0xc0) != 0x80)
            return 0;
        c = c << 6 | (b[i] & 0x3f);
    }
    if (c < least[size] || c > 0x10ffff || (c >= 0xd800 && c <= 0xdfff))
        return 0;
    *character = c;
    return size;
}

bool character_is_plain(uint32_t character)
{
    bool control = character < 0x20 || (character >= 0x7f && character < 0xa0);
    bool reorders = (character >= 0x2028 && character <= 0x202e) ||
                    (character >= 0x2066 && character <= 0x2069);
    return !control && !reorders;
}

struct shown shown_bytes(const char *bytes, size_t length)
{
    struct shown out;
    size_t used = 0;
    size_t i = 0;

    /* One step writes at most 4 bytes, which leaves room for "..." and the end. */
    while (i < length && used + 8 <= sizeof out.text) {
        uint32_t character;
        size_t size = utf8_decode(bytes + i, length - i, &character);
        if (size && character_is_plain(character)) {
            memcpy(out.text + used, bytes + i, size);
            used += size;
            i += size;
        } else {
            used += (size_t)snprintf(out.text + used, 5, "\\x%02x", (unsigned char)bytes[i++]);
        }
    }
    snprintf(out.text + used, sizeof out.text - used, "%s", i < length ? "..." : "");
    return out;
}

struct shown shown(const char *text)
{
    return shown_bytes(text, strlen(text));
}

const char *wide_encoding(const char *bytes, size_t length)
{
    const unsigned char *b = (const unsigned char *)bytes;

    if (length < 2)
        return NULL;
    bool little = (b[0] == 0xff && b[1] == 0xfe) || (b[0] && !b[1]);
    bool big = (b[0] == 0xfe && b[1] == 0xff) || (!b[0] && b[1]);
    if (little)
        return length >= 4 && !b[2] && !b[3] ? "UTF-32LE" : "UTF-16LE";
    if (big)
        return "UTF-16BE";
    return length >= 4 && !b[0] && !b[1] && b[3] ? "UTF-32BE" : NULL;
}

bool wide_to_utf8(const char *encoding, const char *bytes, size_t length, char **utf8,
                  size_t *utf8_length)
{
    size_t room = 2 * length;
    char *from = (char *)bytes;
    char *to = *utf8 = xmalloc(room);

    *utf8_length = 0;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    bool whole = iconv(converter, &from, &length, &to, &room) != (size_t)-1;
    iconv_close(converter);
    *utf8_length = (size_t)(to - *utf8);
    return whole;
}
