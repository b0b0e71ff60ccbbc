import { sleep } from '../../../base/timing.js';
import type { Sample } from '../top/sample.js';
import type { Sampler } from '../top/sampler.js';
import type { Files, UnsettledFile } from './files.js';

const FRESH_MS = 700;
/** Rates since a sample as old as this would not be those of the present. */
const STALE_MS = 5000;

export interface Snapshot {
  sample: Sample;
  unsettled: UnsettledFile[];
}

/** Samples only while somebody watches, and once for all who do. */
export class Feed {
  private latest: Promise<Snapshot> | undefined;
  private takenAtMs = -Infinity;
  private taking = false;

  constructor(
    private readonly sampler: Sampler,
    private readonly files: Files,
  ) {}

  current(): Promise<Snapshot> {
    if (this.latest && (this.taking || performance.now() - this.takenAtMs < FRESH_MS)) return this.latest;
    return (this.latest = this.take());
  }

  private async take(): Promise<Snapshot> {
    this.taking = true;
    try {
      if (performance.now() - this.takenAtMs > STALE_MS) await this.sampler.sample().then(() => sleep(FRESH_MS));
      const sample = await this.sampler.sample();
      return { sample, unsettled: await this.files.unsettled(sample.unsettled ?? []) };
    } finally {
      this.taking = false;
      this.takenAtMs = performance.now();
    }
  }
}
