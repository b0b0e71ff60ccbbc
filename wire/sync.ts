import { fdatasync, read } from 'node:fs';
import { promisify } from 'node:util';

const byte = Buffer.alloc(1);

/**
 * `fdatasync`, for a descriptor that can be read. If ext4 shuts down during a sync, it may report success for data
 * that it has lost. A read fails from then on, so one that succeeds shows that the sync was whole.
 */
export async function syncData(fd: number): Promise<void> {
  await promisify(fdatasync)(fd);
  await promisify(read)(fd, byte, 0, 1, 0);
}
