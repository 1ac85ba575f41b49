/*
 * SQLite's way to the files, with one change. It writes to its log with two system calls for each
 * page, and here those of a commit are gathered into one. A commit is still with the kernel before
 * SQLite takes it for done.
 */
#ifndef DAEMON_STORE_SQLITE_VFS_H
#define DAEMON_STORE_SQLITE_VFS_H

/* The name to open a connection with. The first call must be on the main thread. */
const char *gathering_vfs(void);

#endif
