import { closeSync, constants, openSync } from 'node:fs';
import { checkSyscall, ERRNO } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { sleep } from '../../base/timing.js';

const LOCK_TIMEOUT_MS = 120_000;
const POLL_MS = 10;

/** Runs `work` while holding an exclusive lock on `path`. The kernel releases the lock if this process is killed. */
export async function whileLocked<T>(path: string, kind: 'file' | 'directory', work: () => Promise<T>): Promise<T> {
  const fd = openSync(path, kind === 'file' ? 'a' : constants.O_DIRECTORY);
  try {
    const deadlineMs = performance.now() + LOCK_TIMEOUT_MS;
    let result = native.tryLock(fd);
    while (result === -ERRNO.EWOULDBLOCK) {
      if (performance.now() > deadlineMs) throw new Error(`another command has locked ${path}; wait for it, or end it`);
      await sleep(POLL_MS);
      result = native.tryLock(fd);
    }
    checkSyscall(result, `lock ${path}`);
    return await work();
  } finally {
    closeSync(fd);
  }
}
