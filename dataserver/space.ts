import { constants, fstatSync, ftruncateSync, openSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { native } from '../base/native.js';
import type { DeviceSpace } from '../wire/calls/data.js';
import type { DataDirectory } from './directory.js';

const MIN_RESERVE_BYTES = 1 << 20;
const MAX_RESERVE_BYTES = 256 << 20;
/** Allows for the pages of checksums that a write may add. */
const OVERHEAD_BYTES = 8192;
/**
 * Another program may fill the device to its last byte. A spare file of this size is then shrunk, to fit new headers.
 */
const SPARE_BYTES = 128 << 10;
const SPARE_STEP_BYTES = 8192;

/**
 * Tracks the device's free space. It holds back a reserve, so that truncations, fences and a store on the same device
 * keep working when the device is full.
 */
export class Space {
  /** How much may be written before the free space is measured again. */
  private creditBytes = 0;

  private readonly spareFd: number;
  private spareIsFull = false;

  constructor(private readonly directory: DataDirectory) {
    this.spareFd = openSync(join(directory.path, 'spare'), constants.O_RDWR | constants.O_CREAT, 0o600);
  }

  /** Also refills the spare file, if there is space for it. */
  measure(): DeviceSpace {
    const { bsize, blocks, bfree, bavail } = statfsSync(this.directory.path);
    const totalBytes = bsize * blocks;
    const reserveBytes = Math.min(MAX_RESERVE_BYTES, Math.max(MIN_RESERVE_BYTES, Math.floor(totalBytes / 100)));
    const freeBytes = Math.max(0, bsize * bavail - reserveBytes);
    if (freeBytes > 0 && !this.spareIsFull)
      this.spareIsFull = native.pwritev(this.spareFd, [Buffer.alloc(SPARE_BYTES)], 0) === SPARE_BYTES;
    // Others may be filling the same device, so measure again after using an eighth of the free space.
    this.creditBytes = freeBytes / 8;
    return { volume: this.directory.volume, totalBytes, usedBytes: bsize * (blocks - bfree), freeBytes };
  }

  /** Frees space for one more header. Returns false if the spare file was empty already. */
  shrinkSpare(): boolean {
    const { size } = fstatSync(this.spareFd);
    ftruncateSync(this.spareFd, Math.max(0, size - SPARE_STEP_BYTES));
    this.spareIsFull = false;
    return size > 0;
  }

  /** Returns whether there is space for `bytes` more, and if so counts them as used. */
  tryReserve(bytes: number): boolean {
    if (bytes + OVERHEAD_BYTES > this.creditBytes && bytes + OVERHEAD_BYTES > this.measure().freeBytes) return false;
    this.creditBytes -= bytes + OVERHEAD_BYTES;
    return true;
  }
}
