import { fdatasync, read } from 'node:fs';
import { open } from 'node:fs/promises';

const byte = Buffer.alloc(1);

/**
 * `fdatasync`, for a descriptor that can be read. If ext4 shuts down during a sync, it may report success for data
 * that it has lost. A read fails from then on, so one that succeeds shows that the sync was whole.
 */
export function syncData(fd: number): Promise<void> {
  return new Promise((resolve, reject) =>
    fdatasync(fd, (failure) =>
      failure ? reject(failure) : read(fd, byte, 0, 1, 0, (error) => (error ? reject(error) : resolve())),
    ),
  );
}

/** A new file is only as durable as its name. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path);
  await directory.sync().finally(() => directory.close());
}
