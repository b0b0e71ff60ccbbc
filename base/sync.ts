import { closeSync, fdatasync, fsyncSync, openSync, read, renameSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';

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

/** For the few places that cannot wait on the event loop. */
export function syncDirectorySync(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Replaces a small file whole, so that a power cut leaves the old one or the new. */
export function replaceFileSync(path: string, contents: string | Buffer, mode = 0o600): void {
  writeFileSync(`${path}.new`, contents, { flush: true, mode });
  renameSync(`${path}.new`, path);
  syncDirectorySync(dirname(path));
}
