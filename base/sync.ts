import { closeSync, fdatasync, fsyncSync, openSync, read, renameSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';

const byte = Buffer.alloc(1);

/**
 * Runs `fdatasync` on a descriptor that is open for reading. If ext4 shuts down during a sync, it may report success
 * for data that it has lost. Every read fails from then on, so a successful read shows that the sync was complete.
 */
export function syncData(fd: number): Promise<void> {
  return new Promise((resolve, reject) => {
    fdatasync(fd, (syncError) => {
      if (syncError) return reject(syncError);
      read(fd, byte, 0, 1, 0, (readError) => (readError ? reject(readError) : resolve()));
    });
  });
}

/** Makes a directory's entries durable. Until then, a new file may vanish in a power loss even if it was synced. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path);
  await directory.sync().finally(() => directory.close());
}

/** The blocking form of `syncDirectory`, for the few callers that cannot await. */
export function syncDirectorySync(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Replaces a small file atomically: a power loss leaves either the old contents or the new. */
export function replaceFileSync(path: string, contents: string | Buffer, mode = 0o600): void {
  writeFileSync(`${path}.new`, contents, { flush: true, mode });
  renameSync(`${path}.new`, path);
  syncDirectorySync(dirname(path));
}
