#include "daemon/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

__attribute__((format(printf, 2, 0))) static void log_line(const char *level, const char *format,
                                                           va_list arguments)
{
    char line[4096];

    vsnprintf(line, sizeof line, format, arguments);
    fprintf(stderr, "cacd: %s%s\n", level, line);
}

void log_info(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    log_line("", format, arguments);
    va_end(arguments);
}

void log_warning(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    log_line("warning: ", format, arguments);
    va_end(arguments);
}

void log_error(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    log_line("error: ", format, arguments);
    va_end(arguments);
}

void log_lines(const char *text)
{
    while (*text) {
        size_t length = strcspn(text, "\n");
        log_info("%.*s", (int)length, text);
        text += length + (text[length] == '\n');
    }
}
