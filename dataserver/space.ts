import { statfsSync } from 'node:fs';
import type { DeviceSpace } from '../wire/calls/data.js';
import type { DataDirectory } from './directory.js';

const MIN_RESERVE_BYTES = 1 << 20;
const MAX_RESERVE_BYTES = 256 << 20;
/** For the pages of sums that a write may add. */
const OVERHEAD_BYTES = 8192;

/** The device's free space, less a reserve that lets truncations, fences and the store beside us go on. */
export class Space {
  private creditBytes = 0;

  constructor(private readonly directory: DataDirectory) {}

  measure(): DeviceSpace {
    const { bsize, blocks, bfree, bavail } = statfsSync(this.directory.path);
    const totalBytes = bsize * blocks;
    const reserveBytes = Math.min(MAX_RESERVE_BYTES, Math.max(MIN_RESERVE_BYTES, Math.floor(totalBytes / 100)));
    const freeBytes = Math.max(0, bsize * bavail - reserveBytes);
    // Others may be filling the same device, so we look again after an eighth of it.
    this.creditBytes = freeBytes / 8;
    return { volume: this.directory.volume, totalBytes, usedBytes: bsize * (blocks - bfree), freeBytes };
  }

  /** Whether there is room for `bytes` more. */
  claim(bytes: number): boolean {
    if (bytes + OVERHEAD_BYTES > this.creditBytes && bytes + OVERHEAD_BYTES > this.measure().freeBytes) return false;
    this.creditBytes -= bytes + OVERHEAD_BYTES;
    return true;
  }
}
