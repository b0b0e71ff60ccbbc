// The data that the benchmarks write and verify.
const SECTOR_BYTES = 512;
const STAMP_BYTES = 8;
const BODY_BYTES = 4096;
/** A sector counts as the pattern's only if at least this many bytes after its stamp can be compared. */
const MIN_COMPARED_BYTES = 8;

/** A bijection of 32-bit numbers that maps neighbouring numbers far apart. */
export function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x9e3779b1);
  const twice = Math.imul(once ^ (once >>> 15), 0x85ebca6b);
  return twice ^ (twice >>> 13);
}

/** The body has no zero byte, so that a hole of any size is detected. */
const BODY = Buffer.from(Array.from({ length: BODY_BYTES }, (_, index) => 1 + ((scramble(index + 1) >>> 0) % 255)));

/**
 * A benchmark's file holds a fixed body that repeats, in which each sector starts with a stamp of its number and the
 * file's seed. A byte depends only on the seed and its offset, so data written with one transfer size can be checked
 * with any other. From one transfer to the next only the stamps, a 64th of the bytes, have to be rewritten.
 */
export class Pattern {
  private readonly view: DataView;
  /** The offset in the body at which the buffer starts, or -1 before it is first filled. */
  private bodyOffset = -1;

  /** Nothing else may write to `buffer`. */
  constructor(private readonly buffer: Buffer) {
    this.view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  }

  /** Fills the buffer with the bytes from `offset`, a multiple of 8, and returns it. */
  at(offset: number, seed: number): Buffer {
    const { buffer, view } = this;
    const bodyOffset = offset % BODY_BYTES;
    if (bodyOffset !== this.bodyOffset) {
      buffer.fill(Buffer.concat([BODY.subarray(bodyOffset), BODY.subarray(0, bodyOffset)]));
      this.bodyOffset = bodyOffset;
    }
    const firstSector = Math.ceil(offset / SECTOR_BYTES);
    // The sector's number is kept as two 32-bit halves.
    let low = firstSector | 0;
    let high = Math.floor(firstSector / 2 ** 32);
    for (let at = firstSector * SECTOR_BYTES - offset; at + STAMP_BYTES <= buffer.length; at += SECTOR_BYTES) {
      view.setInt32(at, low, true);
      view.setInt32(at + 4, seed ^ high, true);
      low = (low + 1) | 0;
      if (low === 0) high++;
    }
    return buffer;
  }

  /** Returns the file offset of the first wrong byte in `found`, if any. `found` must be as long as the buffer. */
  firstWrongOffset(found: Buffer, offset: number, seed: number): number | undefined {
    const expected = this.at(offset, seed);
    return expected.equals(found) ? undefined : offset + found.findIndex((byte, index) => byte !== expected[index]);
  }
}

/** How much of a file's start `looksLikePattern` examines. */
export const RECOGNITION_BYTES = BODY_BYTES;

/** Whether a file starts with the pattern, of any seed. One intact sector is enough, since others may be damaged. */
export function looksLikePattern(start: Buffer): boolean {
  for (let sector = 0; sector + STAMP_BYTES < Math.min(start.length, BODY_BYTES); sector += SECTOR_BYTES) {
    const from = sector + STAMP_BYTES;
    const to = Math.min(start.length, sector + SECTOR_BYTES);
    if (to - from >= MIN_COMPARED_BYTES && BODY.compare(start, from, to, from, to) === 0) return true;
  }
  return false;
}
