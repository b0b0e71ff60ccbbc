import { constants, fstatSync, ftruncateSync, openSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { native } from '../base/native.js';
import type { DeviceSpace } from '../wire/calls/data.js';
import type { DataDirectory } from './directory.js';

const MIN_RESERVE_BYTES = 1 << 20;
const MAX_RESERVE_BYTES = 256 << 20;
/** For the pages of checksums that a write may add. */
const OVERHEAD_BYTES = 8192;
/** Another program may fill the device to its last byte. A file of this size then gives up room for headers. */
const SPARE_BYTES = 128 << 10;
const SPARE_STEP_BYTES = 8192;

/** The device's free space, less a reserve that lets truncations, fences and the store beside us go on. */
export class Space {
  private creditBytes = 0;

  private readonly spareFd: number;
  private spareIsWhole = false;

  constructor(private readonly directory: DataDirectory) {
    this.spareFd = openSync(join(directory.path, 'spare'), constants.O_RDWR | constants.O_CREAT, 0o600);
  }

  measure(): DeviceSpace {
    const { bsize, blocks, bfree, bavail } = statfsSync(this.directory.path);
    const totalBytes = bsize * blocks;
    const reserveBytes = Math.min(MAX_RESERVE_BYTES, Math.max(MIN_RESERVE_BYTES, Math.floor(totalBytes / 100)));
    const freeBytes = Math.max(0, bsize * bavail - reserveBytes);
    if (freeBytes > 0)
      this.spareIsWhole ||= native.pwritev(this.spareFd, [Buffer.alloc(SPARE_BYTES)], 0) === SPARE_BYTES;
    // Others may be filling the same device, so we look again after an eighth of it.
    this.creditBytes = freeBytes / 8;
    return { volume: this.directory.volume, totalBytes, usedBytes: bsize * (blocks - bfree), freeBytes };
  }

  /** Frees room for one more header. Returns false if none is left to free. */
  spendSpare(): boolean {
    const { size } = fstatSync(this.spareFd);
    ftruncateSync(this.spareFd, Math.max(0, size - SPARE_STEP_BYTES));
    this.spareIsWhole = false;
    return size > 0;
  }

  /** Whether there is room for `bytes` more. */
  claim(bytes: number): boolean {
    if (bytes + OVERHEAD_BYTES > this.creditBytes && bytes + OVERHEAD_BYTES > this.measure().freeBytes) return false;
    this.creditBytes -= bytes + OVERHEAD_BYTES;
    return true;
  }
}
