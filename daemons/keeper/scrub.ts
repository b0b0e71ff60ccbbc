import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import type { Log } from '../../base/log.js';
import { sleep } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { scanInodes } from '../../client-fuse/core/scan.js';
import { checkFile } from './file-check.js';

/** What looking at a file costs, beside reading it. */
const BYTES_PER_FILE = 16 << 10;
const SAVE_MS = 60_000;

const progress = z.object({ beganAtMs: z.number(), after: z.number().nullable() });

/** Reads all data now and then, slowly, so that damage is found while the other copy is still good. */
export class Scrub {
  private readonly path: string;
  private progress: z.infer<typeof progress>;

  /** Each machine remembers how far it has come. A new delegate may thus repeat work, but skips none. */
  constructor(
    dir: string,
    private readonly log: Log,
  ) {
    this.path = join(dir, 'run', 'scrub');
    try {
      this.progress = progress.parse(JSON.parse(readFileSync(this.path, 'utf8')));
    } catch {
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
    if (this.progress.after === null) this.progress = { beganAtMs: Date.now(), after: 0 };
    const pace = (bytes: number): Promise<void> => {
      const rate = client.session.link.view.settings.scrubBytesPerSecond;
      return rate > 0
        ? sleep((1000 * bytes) / rate, undefined, { signal })
        : Promise.reject(new Error('the scrub has been turned off'));
    };
    let savedAtMs = performance.now();
    try {
      for await (const { attr, file } of scanInodes(client, 'all', this.progress.after ?? 0)) {
        const found =
          attr.nlink > 0 && file?.layout.objects.some(({ written }) => written)
            ? await checkFile(client, attr.ino, { repair: true, deep: true, pace })
            : [];
        for (const { kind, detail, handled } of found.filter(
          ({ kind }) => kind !== 'stale-copy' && kind !== 'unchecked',
        )) {
          this.log.error(
            { path: await client.session.pathOf(attr.ino), kind, reason: detail, repaired: handled },
            'the scrub has found damage',
          );
        }
        this.progress.after = attr.ino;
        if (performance.now() - savedAtMs > SAVE_MS) savedAtMs = this.save();
        await pace(BYTES_PER_FILE);
      }
      this.progress.after = null;
      this.log.info({}, 'the scrub has read everything');
    } finally {
      this.save();
    }
  }

  private save(): number {
    try {
      writeFileSync(this.path, JSON.stringify(this.progress));
    } catch {
      // Then a restart repeats some work.
    }
    return performance.now();
  }
}
