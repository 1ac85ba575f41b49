/* A copy of the state file, made on a thread and then read by one client. */
#ifndef DAEMON_BACKUP_H
#define DAEMON_BACKUP_H

struct backup;

/* Its client is gone, or wants it no more. Takes NULL. */
void backup_drop(struct backup *backup);

#endif
