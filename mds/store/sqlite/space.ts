// Keeps a SQLite store working on a disk that fills up. The reserve is a preallocated file beside the database, which
// is released when a commit runs out of space. New files are refused earlier, when less than a margin is free.
import { closeSync, openSync, statfsSync, statSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { native } from '../../../base/native.js';
import { MAX_BYTES_WITH_DATA } from '../contract.js';

/** The reserve and the margin are the disk's size divided by these numbers, up to a maximum. */
const DISK_PER_RESERVE = 16;
const MAX_RESERVE_BYTES = 16 << 20;
const DISK_PER_MARGIN = 200;
const MAX_MARGIN_BYTES = 32 << 20;
/**
 * The reserve is released in parts, so that another program which is filling the disk cannot take all of it at once.
 */
const RESERVE_PARTS = 8;
const MEASURE_MS = 5;
/** File data is taken only while the disk has this much free space. */
const MIN_FREE_BYTES_FOR_DATA = 1 << 30;

const reservePath = (databasePath: string): string => `${databasePath}.reserve`;

interface DiskMeasurement {
  freeBytes: number;
  /** The size that the reserve should have. */
  reserveBytes: number;
  marginBytes: number;
  /** The size that the reserve has now. */
  heldBytes: number;
}

function measureDisk(databasePath: string): DiskMeasurement {
  const { bsize, blocks, bavail } = statfsSync(dirname(databasePath));
  return {
    freeBytes: bsize * bavail,
    reserveBytes: Math.min(MAX_RESERVE_BYTES, bsize * Math.floor(blocks / DISK_PER_RESERVE)),
    marginBytes: Math.min(MAX_MARGIN_BYTES, (bsize * blocks) / DISK_PER_MARGIN),
    heldBytes: statSync(reservePath(databasePath), { throwIfNoEntry: false })?.size ?? 0,
  };
}

/** Gives a part of the reserve back to the disk. Returns false if none is left. */
export function releaseReserve(databasePath: string): boolean {
  const { heldBytes, reserveBytes } = measureDisk(databasePath);
  if (heldBytes > 0)
    truncateSync(reservePath(databasePath), Math.max(0, heldBytes - Math.ceil(reserveBytes / RESERVE_PARTS)));
  return heldBytes > 0;
}

/** Watches the free space on the store's disk, and refills the reserve. */
export class DiskSpace {
  private last = { atMs: -Infinity, freeBytes: 0, short: false, roomy: false };

  constructor(
    private readonly path: string,
    /** The free pages inside the database, which never shrinks. */
    private readonly reusableBytes: () => number,
  ) {}

  get freeBytes(): number {
    return this.measure().freeBytes;
  }

  shortage(): string | undefined {
    if (!this.measure().short) return undefined;
    return `the disk that holds the store, ${this.path}, is full; delete files, or free space on that disk`;
  }

  hasRoomForData(): boolean {
    return this.measure().roomy;
  }

  refillReserve(): void {
    const { freeBytes, heldBytes, reserveBytes, marginBytes } = measureDisk(this.path);
    if (heldBytes >= reserveBytes || freeBytes < 2 * (reserveBytes - heldBytes) + marginBytes) return;
    const fd = openSync(reservePath(this.path), 'a', 0o600);
    // The result is ignored: on a file system that cannot preallocate, the margin alone has to be enough.
    native.fallocate(fd, 0, reserveBytes, 0);
    closeSync(fd);
  }

  private measure(): DiskSpace['last'] {
    const atMs = performance.now();
    if (atMs - this.last.atMs < MEASURE_MS) return this.last;
    const { freeBytes, heldBytes, reserveBytes, marginBytes } = measureDisk(this.path);
    const lackingBytes = reserveBytes + marginBytes - heldBytes - freeBytes;
    const excessBytes = (statSync(this.path, { throwIfNoEntry: false })?.size ?? Infinity) - MAX_BYTES_WITH_DATA;
    this.last = {
      atMs,
      freeBytes,
      short: lackingBytes > 0 && lackingBytes > this.reusableBytes(),
      roomy: freeBytes >= MIN_FREE_BYTES_FOR_DATA && (excessBytes < 0 || excessBytes < this.reusableBytes()),
    };
    return this.last;
  }
}
