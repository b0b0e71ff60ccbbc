import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import type { Log } from '../../base/log.js';
import { sleep } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { scanInodes } from '../../client-fuse/core/scan.js';
import type { CheckOptions } from './copy-set-check.js';
import { checkFile } from './file-check.js';

/** The fixed cost of visiting a file, in bytes of the scrub's rate limit. */
const BYTES_PER_FILE = 16 << 10;
const SAVE_INTERVAL_MS = 60_000;

const progress = z.object({
  /** When the current or the last scrub began. */
  beganAtMs: z.number(),
  /** The last inode that the current scrub has checked, or null between scrubs. */
  after: z.number().nullable(),
});

/**
 * Reads all data periodically and slowly, so that damage is found while another copy is still intact. Each machine
 * saves its own progress, so a new delegate may repeat work, but never skips any.
 */
export class Scrub {
  private readonly path: string;
  private progress: z.infer<typeof progress>;

  constructor(
    dir: string,
    private readonly log: Log,
  ) {
    this.path = join(dir, 'run', 'scrub');
    try {
      this.progress = progress.parse(JSON.parse(readFileSync(this.path, 'utf8')));
    } catch {
      // The file is missing in a new cluster, and may be incomplete after a crash. The first scrub is then one interval
      // away.
      this.progress = { beganAtMs: Date.now(), after: null };
      this.save();
    }
  }

  isDue({ session }: Client): boolean {
    const { scrubBytesPerSecond, scrubSeconds } = session.link.view.settings;
    return (
      scrubBytesPerSecond > 0 &&
      (this.progress.after !== null || Date.now() - this.progress.beganAtMs > 1000 * scrubSeconds)
    );
  }

  async run(client: Client, signal: AbortSignal): Promise<void> {
    const resumeAfter = this.progress.after ?? 0;
    if (this.progress.after === null) this.progress = { beganAtMs: Date.now(), after: 0 };
    const pace = async (bytes: number): Promise<void> => {
      const rate = client.session.link.view.settings.scrubBytesPerSecond;
      if (rate <= 0) throw new Error('the scrub has been turned off');
      await sleep((1000 * bytes) / rate, undefined, { signal });
    };
    let savedAtMs = performance.now();
    try {
      for await (const { attr, file } of scanInodes(client, 'all', resumeAfter)) {
        const hasData =
          attr.nlink > 0 &&
          (file?.inline ? attr.allocatedBytes > 0 : file?.layout.objects.some(({ written }) => written));
        if (hasData) await this.scrubFile(client, attr.ino, { repair: true, deep: true, pace });
        this.progress.after = attr.ino;
        if (performance.now() - savedAtMs > SAVE_INTERVAL_MS) {
          this.save();
          savedAtMs = performance.now();
        }
        await pace(BYTES_PER_FILE);
      }
      this.progress.after = null;
      this.log.info({}, 'the scrub has read everything');
    } finally {
      this.save();
    }
  }

  private async scrubFile(client: Client, ino: number, options: CheckOptions): Promise<void> {
    for (const { kind, detail, handled } of await checkFile(client, ino, options)) {
      if (kind === 'stale-copy' || kind === 'unchecked') continue;
      const path = await client.session.pathOf(ino);
      this.log.error({ path, kind, reason: detail, repaired: handled }, 'the scrub has found damage');
    }
  }

  private save(): void {
    try {
      writeFileSync(this.path, JSON.stringify(this.progress));
    } catch {
      // Without the saved progress, a restart only repeats some work.
    }
  }
}
