/* One line on stderr for each event. Users' text in a message must have been through shown(). */
#ifndef DAEMON_LOG_H
#define DAEMON_LOG_H

void log_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Logs each line of `text`. */
void log_lines(const char *text);

#endif
