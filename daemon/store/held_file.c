#include "daemon/store/held_file.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool is_file_at(int fd, const char *path)
{
    struct stat held, named;

    return fstat(fd, &held) == 0 && stat(path, &named) == 0 && held.st_dev == named.st_dev &&
           held.st_ino == named.st_ino;
}

void held_file_take(struct held_file *file, int fd)
{
    held_file_close(file);
    file->fd = fd;
    held_file_note(file);
}

bool held_file_open(struct held_file *file, const char *path, int flags)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | flags, 0600);

    if (fd >= 0)
        held_file_take(file, fd);
    return fd >= 0;
}

void held_file_close(struct held_file *file)
{
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

void held_file_note(struct held_file *file)
{
    memset(file->head, 0, sizeof file->head);
    bool readable = pread(file->fd, file->head, sizeof file->head, 0) >= 0;
    file->size = readable ? lseek(file->fd, 0, SEEK_END) : -1;
}

bool held_file_is_unchanged(const struct held_file *file)
{
    struct held_file now = {.fd = file->fd};

    held_file_note(&now);
    return now.size >= 0 && now.size >= file->size &&
           memcmp(now.head, file->head, sizeof now.head) == 0;
}
