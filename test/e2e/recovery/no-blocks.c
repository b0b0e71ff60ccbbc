// When this library is preloaded, it makes every file look unallocated, as a new file does on ZFS.
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/stat.h>

int fstat(int fd, struct stat *status) {
  int result = fstatat(fd, "", status, AT_EMPTY_PATH);
  if (result == 0) status->st_blocks = 0;
  return result;
}

int fstat64(int fd, struct stat64 *status) { return fstat(fd, (struct stat *)status); }
