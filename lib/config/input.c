#include "lib/config/input.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

#define WRITER_WAIT_MS 1000 /* for a program to open the other end of a FIFO */
#define PIPE_WAIT_MS 10000  /* for that program to finish */

static int64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static bool wait_for_input(int fd, int64_t deadline_ms)
{
    for (int64_t left; (left = deadline_ms - now_ms()) > 0;)
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)left) > 0)
            return true;
    return false;
}

/* Returns 0 or an errno value. */
static int read_all(int fd, struct input *raw)
{
    int64_t start = now_ms();
    size_t capacity = 0;
    struct stat status;

    /* Until a writer comes, a FIFO reads as if it were empty. */
    if (fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode))
        wait_for_input(fd, start + WRITER_WAIT_MS);

    while (raw->length <= INPUT_MAX_BYTES) {
        raw->bytes = xgrow(raw->bytes, raw->length, &capacity, 1);
        size_t end = capacity <= INPUT_MAX_BYTES ? capacity : INPUT_MAX_BYTES + 1;
        ssize_t got = read(fd, raw->bytes + raw->length, end - raw->length);
        if (got == 0)
            break;
        if (got > 0)
            raw->length += (size_t)got;
        else if (errno != EAGAIN && errno != EINTR)
            return errno;
        else if (!wait_for_input(fd, start + PIPE_WAIT_MS))
            return ETIMEDOUT;
    }
    return 0;
}

bool input_read(struct input *raw, const char *path, struct error *error)
{
    char reason[128];

    *raw = (struct input){0};
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    int failure = fd < 0 ? errno : read_all(fd, raw);
    if (fd >= 0)
        close(fd);
    if (!failure)
        return true;
    free(raw->bytes);
    return fail(error, "%s: cannot read the configuration: %s", shown(path).text,
                strerror_r(failure, reason, sizeof reason));
}

static struct input tidy(const char *bytes, size_t length)
{
    char *text = xmalloc(strlen(INPUT_BAD_BYTE) * length + 1);
    char *end = text;

    for (size_t i = 0; i < length;) {
        uint32_t character;
        size_t size = utf8_decode(bytes + i, length - i, &character);
        if (!size) {
            end = stpcpy(end, INPUT_BAD_BYTE);
            size = 1;
        } else if (character == '\r') {
            *end++ = '\n';
            size += i + 1 < length && bytes[i + 1] == '\n';
        } else if (character != 0xfeff) { /* files joined by cat have a mark in the middle too */
            end = mempcpy(end, bytes + i, size);
        }
        i += size;
    }
    *end = '\0';
    return (struct input){text, (size_t)(end - text)};
}

bool input_decode(struct input *text, const char *file, const char *bytes, size_t length,
                  struct error *error)
{
    struct place place = place_of_file(file, (struct position){1, 1});
    struct input narrow;

    if (length > INPUT_MAX_BYTES)
        return fail_at(error, &place,
                       "the file is too large; keep it within %zu MiB, with anchors for what "
                       "repeats",
                       INPUT_MAX_BYTES >> 20);
    const char *encoding = wide_encoding(bytes, length);
    if (!encoding) {
        *text = tidy(bytes, length);
        return true;
    }

    bool whole = wide_to_utf8(encoding, bytes, length, &narrow.bytes, &narrow.length);
    *text = tidy(narrow.bytes, narrow.length);
    free(narrow.bytes);
    if (whole)
        return true;
    place.at = input_position(text, text->length);
    free(text->bytes);
    return fail_at(error, &place, "the file starts as %s but is not that here; save it as UTF-8",
                   encoding);
}

struct position input_position(const struct input *text, size_t offset)
{
    struct position at = {1, 1};

    for (size_t i = 0; i < offset && i < text->length; i++) {
        if (text->bytes[i] == '\n')
            at = (struct position){at.line + 1, 1};
        else if ((text->bytes[i] & 0xc0) != 0x80)
            at.column++;
    }
    return at;
}

const char *input_line(const struct input *text, uint32_t line)
{
    const char *start = text->bytes;

    for (; line > 1 && *start; start++)
        line -= *start == '\n';
    return start;
}
