import { sleep } from '../../../base/timing.js';
import type { Sample } from '../top/sample.js';
import type { Sampler } from '../top/sampler.js';
import type { FileLookup, UnsettledFile } from './files.js';

/** A snapshot that is younger than this is served again. */
const REUSE_MS = 700;
/** Rates that are computed against a sample older than this would not describe the present. */
const MAX_BASELINE_AGE_MS = 5000;

export interface Snapshot {
  sample: Sample;
  unsettled: UnsettledFile[];
}

/** Samples the cluster only when a browser requests the page, and shares each snapshot among all browsers. */
export class Feed {
  private latest: Promise<Snapshot> | undefined;
  private takenAtMs = -Infinity;
  private taking = false;

  constructor(
    private readonly sampler: Sampler,
    private readonly files: FileLookup,
  ) {}

  current(): Promise<Snapshot> {
    if (this.latest && (this.taking || performance.now() - this.takenAtMs < REUSE_MS)) return this.latest;
    this.latest = this.take();
    return this.latest;
  }

  private async take(): Promise<Snapshot> {
    this.taking = true;
    try {
      if (performance.now() - this.takenAtMs > MAX_BASELINE_AGE_MS) {
        // Take a new baseline, and leave some time for the rates to be measured over.
        await this.sampler.sample();
        await sleep(REUSE_MS);
      }
      const sample = await this.sampler.sample();
      return { sample, unsettled: await this.files.describeUnsettled(sample.unsettled ?? []) };
    } finally {
      this.taking = false;
      this.takenAtMs = performance.now();
    }
  }
}
