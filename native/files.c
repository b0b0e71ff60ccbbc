#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "addon.h"

#ifndef STATX_MNT_ID_UNIQUE
#define STATX_MNT_ID_UNIQUE 0x4000U
#endif

#ifndef SYS_cachestat
#define SYS_cachestat 451
#endif

FUNCTION(read) {
  ARGUMENTS(2);
  struct iovec into = bytes_of(env, argv[1]);
  return result(env, read(integer(env, argv[0]), into.iov_base, into.iov_len));
}

FUNCTION(write) {
  ARGUMENTS(3);
  struct iovec from = bytes_of(env, argv[1]);
  size_t length = integer(env, argv[2]);
  errno = ERANGE;
  return result(env, length > from.iov_len ? -1 : write(integer(env, argv[0]), from.iov_base, length));
}

FUNCTION(readv) {
  ARGUMENTS(2);
  struct iovec vectors[MAX_VECTORS];
  int count = vectors_of(env, argv[1], vectors);
  return result(env, readv(integer(env, argv[0]), vectors, count));
}

FUNCTION(writev) {
  ARGUMENTS(2);
  struct iovec vectors[MAX_VECTORS];
  int count = vectors_of(env, argv[1], vectors);
  return result(env, writev(integer(env, argv[0]), vectors, count));
}

FUNCTION(pread) {
  ARGUMENTS(4);
  struct iovec into = bytes_of(env, argv[1]);
  return result(env, preadv2(integer(env, argv[0]), &into, 1, integer(env, argv[2]), integer(env, argv[3])));
}

FUNCTION(pwritev) {
  ARGUMENTS(3);
  struct iovec vectors[MAX_VECTORS];
  int count = vectors_of(env, argv[1], vectors);
  return result(env, pwritev(integer(env, argv[0]), vectors, count, integer(env, argv[2])));
}

FUNCTION(open) {
  ARGUMENTS(2);
  char path[PATH_MAX] = "";
  napi_get_value_string_utf8(env, argv[0], path, sizeof path, NULL);
  return result(env, open(path, integer(env, argv[1]) | O_CLOEXEC, 0600));
}

FUNCTION(unlink) {
  ARGUMENTS(1);
  char path[PATH_MAX] = "";
  napi_get_value_string_utf8(env, argv[0], path, sizeof path, NULL);
  return result(env, unlink(path));
}

FUNCTION(lseek) {
  ARGUMENTS(3);
  return result(env, lseek(integer(env, argv[0]), integer(env, argv[1]), integer(env, argv[2])));
}

FUNCTION(fallocate) {
  ARGUMENTS(4);
  return result(env, fallocate(integer(env, argv[0]), integer(env, argv[3]), integer(env, argv[1]), integer(env, argv[2])));
}

// Unlike the other calls, posix_fadvise returns its error number instead of setting errno.
static int advise(int fd, int64_t offset, int64_t length, int advice) {
  errno = posix_fadvise(fd, offset, length, advice);
  return errno ? -1 : 0;
}

FUNCTION(fadvise) {
  ARGUMENTS(4);
  return result(env, advise(integer(env, argv[0]), integer(env, argv[1]), integer(env, argv[2]), integer(env, argv[3])));
}

FUNCTION(sizes) {
  ARGUMENTS(2);
  struct iovec into = bytes_of(env, argv[1]);
  struct stat status;
  errno = ENOENT;  // The error if fstat succeeds on a file that has been unlinked.
  if (into.iov_len < 2 * sizeof(double) || fstat(integer(env, argv[0]), &status) || status.st_nlink == 0) {
    return result(env, -1);
  }
  ((double *)into.iov_base)[0] = status.st_size;
  ((double *)into.iov_base)[1] = status.st_blocks * 512;
  return result(env, 0);
}

FUNCTION(cachedBytes) {
  ARGUMENTS(3);
  // struct cachestat_range is an offset and a length; struct cachestat starts with the number of cached pages.
  uint64_t range[2] = {integer(env, argv[1]), integer(env, argv[2])}, counts[5];
  long failed = syscall(SYS_cachestat, (int)integer(env, argv[0]), range, counts, 0);
  return result(env, failed ? -1 : (int64_t)counts[0] * getpagesize());
}

FUNCTION(mountId) {
  ARGUMENTS(1);
  struct statx status = {0};
  int failed = statx(integer(env, argv[0]), "", AT_EMPTY_PATH, STATX_MNT_ID | STATX_MNT_ID_UNIQUE, &status);
  return result(env, failed ? -1 : (int64_t)status.stx_mnt_id);
}

FUNCTION(tryLock) {
  ARGUMENTS(1);
  return result(env, flock(integer(env, argv[0]), LOCK_EX | LOCK_NB));
}

FUNCTION(ioctl) {
  ARGUMENTS(3);
  return result(env, ioctl(integer(env, argv[0]), integer(env, argv[1]), bytes_of(env, argv[2]).iov_base));
}

FUNCTION(setNonblocking) {
  ARGUMENTS(1);
  int fd = integer(env, argv[0]);
  return result(env, fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK));
}

// A system call that may wait for the device, and therefore runs on the thread pool.
struct job {
  int (*call)(struct job *);
  int64_t fd, offset, length, flags;
  int error;
  napi_deferred deferred;
  napi_async_work work;
};

static void run_job(napi_env env, void *data) {
  struct job *job = data;
  job->error = job->call(job) ? errno : 0;
}

static void finish_job(napi_env env, napi_status status, void *data) {
  struct job *job = data;
  errno = job->error;
  napi_resolve_deferred(env, job->deferred, result(env, job->error ? -1 : 0));
  napi_delete_async_work(env, job->work);
  free(job);
}

static napi_value start_job(napi_env env, napi_callback_info info, int (*call)(struct job *)) {
  ARGUMENTS(4);
  struct job *job = malloc(sizeof *job);
  *job = (struct job){.call = call,
                      .fd = integer(env, argv[0]),
                      .offset = integer(env, argv[1]),
                      .length = integer(env, argv[2]),
                      .flags = integer(env, argv[3])};
  napi_value promise, name;
  napi_create_promise(env, &job->deferred, &promise);
  napi_create_string_utf8(env, "motley", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, run_job, finish_job, job, &job->work);
  napi_queue_async_work(env, job->work);
  return promise;
}

static int do_syncfs(struct job *job) { return syncfs(job->fd); }
static int do_sync_range(struct job *job) { return sync_file_range(job->fd, job->offset, job->length, job->flags); }
static int do_fadvise(struct job *job) { return advise(job->fd, job->offset, job->length, job->flags); }
static int do_fallocate(struct job *job) { return fallocate(job->fd, job->flags, job->offset, job->length); }

FUNCTION(syncfsAsync) { return start_job(env, info, do_syncfs); }
FUNCTION(syncRangeAsync) { return start_job(env, info, do_sync_range); }
FUNCTION(fadviseAsync) { return start_job(env, info, do_fadvise); }
FUNCTION(fallocateAsync) { return start_job(env, info, do_fallocate); }

void export_files(napi_env env, napi_value exports) {
  EXPORT(read);
  EXPORT(write);
  EXPORT(readv);
  EXPORT(writev);
  EXPORT(pread);
  EXPORT(pwritev);
  EXPORT(open);
  EXPORT(unlink);
  EXPORT(lseek);
  EXPORT(fallocate);
  EXPORT(fadvise);
  EXPORT(sizes);
  EXPORT(cachedBytes);
  EXPORT(mountId);
  EXPORT(tryLock);
  EXPORT(ioctl);
  EXPORT(setNonblocking);
  EXPORT(syncfsAsync);
  EXPORT(syncRangeAsync);
  EXPORT(fadviseAsync);
  EXPORT(fallocateAsync);
}
