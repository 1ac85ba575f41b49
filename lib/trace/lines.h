/*
 * Turns a stream of text in UTF-8, UTF-16, UTF-32 or Latin-1, with any line ends, into lines of
 * UTF-8. Typographic spaces, dashes and digits become ASCII, so that later steps need not know
 * them.
 */
#ifndef LIB_TRACE_LINES_H
#define LIB_TRACE_LINES_H

#include "lib/trace/reader.h"

/* 256 bytes for each of the most columns that are read. */
#define MAX_LINE_BYTES (64 << 10)

struct lines *lines_open(struct reader *reader);
void lines_close(struct lines *lines);

/* Skips empty lines at the start, and shows the first byte that is not blank. EOF if none. */
int lines_first(struct lines *lines);

/*
 * The next line that is not blank, which the caller may change and which lasts until the next call.
 * A quoted cell may run over line ends, which become spaces, as do all other kinds of space.
 * NULL at the end, or after a failure, which sets the reader's error.
 */
char *lines_next(struct lines *lines);

/* In place of lines_next(), for text whose lines may be of any length. EOF at the end. */
int lines_byte(struct lines *lines);

uint64_t lines_number(const struct lines *lines); /* where the latest line began */
bool lines_failed(const struct lines *lines);

#endif
