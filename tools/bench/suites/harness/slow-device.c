// Serves one file from memory through FUSE, at the speed of a slow disk. slow-devices.ts puts a loop device on it.
// It serves one request at a time. Each takes a time for every byte, and a start-up time unless it continues the last.
//
//     slow-device FILE BYTES STARTUP_SECONDS BYTES_PER_SECOND
#define FUSE_USE_VERSION 31
#include <errno.h>
#include <fuse.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

// A gap between two requests of up to this long is the kernel's and our own, and does not count as idle time.
#define GAP_SECONDS 0.001

static struct {
  char *memory;
  off_t bytes, head;
  double startup_seconds, bytes_per_second, free_at;
} disk;

// Works out when the transfer would end, and returns how many of its bytes lie on the disk.
static size_t occupy(off_t offset, size_t wanted) {
  size_t bytes = offset >= disk.bytes ? 0 : offset + (off_t)wanted > disk.bytes ? disk.bytes - offset : wanted;
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  double now = time.tv_sec + time.tv_nsec * 1e-9;
  if (now - disk.free_at > GAP_SECONDS) disk.free_at = now;
  if (offset != disk.head) disk.free_at += disk.startup_seconds;
  disk.free_at += bytes / disk.bytes_per_second;
  disk.head = offset + bytes;
  return bytes;
}

static int finish(size_t bytes) {
  struct timespec until = {.tv_sec = disk.free_at};
  until.tv_nsec = (disk.free_at - until.tv_sec) * 1e9;
  while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) continue;
  return bytes;
}

static int read_disk(const char *path, char *data, size_t wanted, off_t offset, struct fuse_file_info *file) {
  size_t bytes = occupy(offset, wanted);
  memcpy(data, disk.memory + offset, bytes);
  return finish(bytes);
}

static int write_disk(const char *path, const char *data, size_t wanted, off_t offset, struct fuse_file_info *file) {
  size_t bytes = occupy(offset, wanted);
  memcpy(disk.memory + offset, data, bytes);
  return bytes < wanted ? -ENOSPC : finish(bytes);
}

static int describe(const char *path, struct stat *status, struct fuse_file_info *file) {
  *status = (struct stat){.st_mode = S_IFREG | 0600, .st_nlink = 1, .st_size = disk.bytes};
  return 0;
}

static void *bypass_cache(struct fuse_conn_info *connection, struct fuse_config *config) {
  config->direct_io = 1;
  return NULL;
}

int main(int count, char **args) {
  if (count != 5) return 2;
  disk.bytes = atoll(args[2]);
  disk.startup_seconds = atof(args[3]);
  disk.bytes_per_second = atof(args[4]);
  disk.memory = mmap(NULL, disk.bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (disk.memory == MAP_FAILED) return 1;
  struct fuse_operations handlers = {.init = bypass_cache, .getattr = describe, .read = read_disk, .write = write_disk};
  // The flag -s keeps libfuse to one thread.
  return fuse_main(3, ((char *[]){args[0], "-s", args[1]}), &handlers, NULL);
}
