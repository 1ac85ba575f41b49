/*
 * Whether the state file and its log are still where a restart would look for them, and opening
 * them again when they are not. A file that is not this daemon's is never written or removed.
 */
#ifndef DAEMON_STORE_SQLITE_PLACE_H
#define DAEMON_STORE_SQLITE_PLACE_H

#include "daemon/store/held_file.h"
#include "daemon/store/sqlite_file.h"

struct place {
    char *path;     /* as it was given, so perhaps through symbolic links */
    char *log_path; /* absolute; NULL while the state file is closed */
    struct held_file state, log;
};

void place_init(struct place *place, const char *path);

/* Closes `file` too. */
void place_clear(struct place *place, struct sqlite_file *file);

/* Remembers the files that `file` has just opened. */
bool place_hold(struct place *place, const struct sqlite_file *file, struct error *error);

/* Call it after a checkpoint, and after a commit that may have begun the log. */
void place_note(struct place *place);

/* Whether the names lead to the files. It does not read what place_note() writes. */
bool place_has_files(const struct place *place);

/* Whether, besides, nobody has written over them. */
bool place_is_intact(const struct place *place);

/*
 * Closes `file`, and opens what is now at the path: the same file, or a new one if there is none.
 * So it may lack anything. It waits for the disk, and may be tried again if it fails.
 */
bool place_reopen(struct place *place, struct sqlite_file *file, struct error *error);

#endif
