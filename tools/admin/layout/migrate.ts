import { codeOf, messageOf } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { entriesIn } from '../../../client-fuse/core/scan.js';
import { isDirectory, isRegular, type Attr } from '../../../wire/model/inode.js';
import { startProgress } from '../../cli/progress.js';
import { formatSize } from '../../cli/units.js';
import { migrateFile, setTemplate, type LayoutSpec } from './apply.js';
import { hasNoLayoutFlags } from './flags.js';

/** A mover that was killed counts as stopped after a few seconds. */
const TAKEOVER_MS = 10_000;

async function* filesBelow(client: Client, ino: number): AsyncGenerator<number> {
  for await (const entry of entriesIn(client, ino)) {
    if (isDirectory({ mode: entry.type })) yield* filesBelow(client, entry.ino);
    else if (isRegular({ mode: entry.type })) yield entry.ino;
  }
}

/** Runs `move` on a file, with a progress bar. It waits for a mover that may have died. */
export async function migrateWithProgress(
  client: Client,
  ino: number,
  move: (onProgress: (offset: number) => void) => Promise<boolean>,
): Promise<{ bytes: number } | undefined> {
  const path = await client.session.pathOf(ino);
  for (const giveUpMs = performance.now() + TAKEOVER_MS; ; await sleep(500)) {
    let progress;
    try {
      const { size } = await client.session.call('getattr', { ino });
      const bar = (progress = startProgress(path, size, formatSize));
      return (await move((offset) => bar.update(Math.min(size, offset)))) ? { bytes: size } : undefined;
    } catch (cause) {
      if (codeOf(cause) === 'ESTALE') return undefined;
      if (codeOf(cause) === 'EBUSY' && performance.now() < giveUpMs) continue;
      const outcome =
        cause instanceof Error && cause.name === 'AbortError'
          ? 'was interrupted; run the command again to resume'
          : `failed: ${messageOf(cause)}`;
      throw new Error(`the migration of ${path} ${outcome}`, { cause });
    } finally {
      progress?.stop();
    }
  }
}

/** A directory gets the layout for its new files too. */
export async function migratePath(
  client: Client,
  attr: Attr,
  wish: LayoutSpec,
  options: { bytesPerSecond?: number; signal: AbortSignal },
): Promise<{ files: number; bytes: number }> {
  if (isDirectory(attr) && !hasNoLayoutFlags(wish)) await setTemplate(client, attr.ino, wish);
  else if (!isDirectory(attr) && !isRegular(attr))
    throw new Error('only files and directories have a layout; give one of those');
  const moved = { files: 0, bytes: 0 };
  for await (const ino of isDirectory(attr) ? filesBelow(client, attr.ino) : [attr.ino]) {
    const done = await migrateWithProgress(client, ino, (onProgress) =>
      migrateFile(client, ino, wish, { ...options, onProgress }),
    );
    if (done) Object.assign(moved, { files: moved.files + 1, bytes: moved.bytes + done.bytes });
  }
  return moved;
}
