import { codeOf, messageOf } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { entriesIn } from '../../../client-fuse/core/scan.js';
import { isDirectory, isRegular, type Attr } from '../../../wire/model/inode.js';
import { startProgress } from '../../cli/progress.js';
import { formatSize } from '../../cli/units.js';
import { migrateFile, setTemplate, type LayoutSpec } from './apply.js';
import { hasNoLayoutFlags } from './flags.js';

/**
 * How long to wait for a file that another client is migrating. If that client was killed, it expires within this time.
 */
const TAKEOVER_TIMEOUT_MS = 10_000;
const TAKEOVER_POLL_MS = 500;

async function* filesBelow(client: Client, ino: number): AsyncGenerator<number> {
  for await (const entry of entriesIn(client, ino)) {
    if (isDirectory({ mode: entry.type })) yield* filesBelow(client, entry.ino);
    else if (isRegular({ mode: entry.type })) yield entry.ino;
  }
}

/**
 * Runs `migrate` on a file, with a progress bar, and retries for a while if another client is migrating the file.
 * Returns undefined if the file did not need a migration, or has been deleted.
 */
export async function migrateWithProgress(
  client: Client,
  ino: number,
  migrate: (onProgress: (offset: number) => void) => Promise<boolean>,
): Promise<{ bytes: number } | undefined> {
  const path = await client.session.pathOf(ino);
  const deadlineMs = performance.now() + TAKEOVER_TIMEOUT_MS;
  for (; ; await sleep(TAKEOVER_POLL_MS)) {
    try {
      const { size } = await client.session.call('getattr', { ino });
      const progress = startProgress(path, size, formatSize);
      try {
        const migrated = await migrate((offset) => progress.update(Math.min(size, offset)));
        return migrated ? { bytes: size } : undefined;
      } finally {
        progress.stop();
      }
    } catch (cause) {
      if (codeOf(cause) === 'ESTALE') return undefined;
      if (codeOf(cause) === 'EBUSY' && performance.now() < deadlineMs) continue;
      const outcome =
        cause instanceof Error && cause.name === 'AbortError'
          ? 'was interrupted; run the command again to resume'
          : `failed: ${messageOf(cause)}`;
      throw new Error(`the migration of ${path} ${outcome}`, { cause });
    }
  }
}

/** Migrates a file, or every file below a directory. A directory also gets the layout as its template for new files. */
export async function migratePath(
  client: Client,
  attr: Attr,
  spec: LayoutSpec,
  options: { bytesPerSecond?: number; signal: AbortSignal },
): Promise<{ files: number; bytes: number }> {
  if (isDirectory(attr) && !hasNoLayoutFlags(spec)) await setTemplate(client, attr.ino, spec);
  else if (!isDirectory(attr) && !isRegular(attr))
    throw new Error('only files and directories have a layout; give one of those');
  const total = { files: 0, bytes: 0 };
  for await (const ino of isDirectory(attr) ? filesBelow(client, attr.ino) : [attr.ino]) {
    const done = await migrateWithProgress(client, ino, (onProgress) =>
      migrateFile(client, ino, spec, { ...options, onProgress }),
    );
    if (!done) continue;
    total.files++;
    total.bytes += done.bytes;
  }
  return total;
}
