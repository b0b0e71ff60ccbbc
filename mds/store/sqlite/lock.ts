import { readdirSync, readFileSync, realpathSync, statSync, type BigIntStats } from 'node:fs';

/** SQLite's writer holds a POSIX lock on this byte of the `-shm` file (sqlite.org/walformat.html). */
const WRITE_LOCK_BYTE = 120;

/** Waiters are listed too, with an arrow before `POSIX`, and do not match. */
const HELD_FOR_WRITING = /^\d+: POSIX +ADVISORY +WRITE +(\d+) [\da-f]+:[\da-f]+:(\d+) (\d+) (\d+)$/gm;

/**
 * Returns the pid of the process that holds the write lock of the SQLite store at `path` at this moment, if any.
 * It does not open the file, since closing it again would drop the caller's own locks.
 */
export function sqliteWriteLockHolder(path: string): number | undefined {
  const file = statSync(path, { throwIfNoEntry: false });
  const shm = file && statSync(`${realpathSync(path)}-shm`, { bigint: true, throwIfNoEntry: false });
  if (!shm) return undefined;
  for (const [, pid, inode, first, last] of readFileSync('/proc/locks', 'latin1').matchAll(HELD_FOR_WRITING)) {
    const covers = Number(first) <= WRITE_LOCK_BYTE && WRITE_LOCK_BYTE <= Number(last);
    if (covers && inode === String(shm.ino) && hasOpen(Number(pid), shm)) return Number(pid);
  }
  return undefined;
}

/** Inode numbers repeat between file systems, and on btrfs `/proc/locks` names another device than `stat` does. */
function hasOpen(pid: number, file: BigIntStats): boolean {
  const isFile = (fd: string): boolean => {
    const open = statSync(`/proc/${pid}/fd/${fd}`, { bigint: true, throwIfNoEntry: false });
    return open?.dev === file.dev && open.ino === file.ino;
  };
  try {
    return readdirSync(`/proc/${pid}/fd`).some(isFile);
  } catch {
    // The process has ended, or belongs to another user and so is not one of the cluster's servers.
    return false;
  }
}
