import { closeSync, constants, openSync } from 'node:fs';
import { checkSyscall, ERRNO } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { sleep } from '../../base/timing.js';

const LOCK_TIMEOUT_MS = 120_000;
const POLL_MS = 10;

/** Runs `work` while no other process does so for `path`. A lock ends with its process, however that ends. */
export async function whileLocked<T>(path: string, kind: 'file' | 'directory', work: () => Promise<T>): Promise<T> {
  const fd = openSync(path, kind === 'file' ? 'a' : constants.O_DIRECTORY);
  try {
    const giveUpMs = performance.now() + LOCK_TIMEOUT_MS;
    let result: number;
    while ((result = native.tryLock(fd)) === -ERRNO.EWOULDBLOCK) {
      if (performance.now() > giveUpMs) throw new Error(`another command has locked ${path}; wait for it, or end it`);
      await sleep(POLL_MS);
    }
    checkSyscall(result, `lock ${path}`);
    return await work();
  } finally {
    closeSync(fd);
  }
}
