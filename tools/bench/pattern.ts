const SECTOR_BYTES = 512;
const STAMP_BYTES = 8;
const BODY_BYTES = 4096;

/** A bijection of 32-bit numbers that scatters neighbours. */
export function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x9e3779b1);
  const twice = Math.imul(once ^ (once >>> 15), 0x85ebca6b);
  return twice ^ (twice >>> 13);
}

/** Holds no zero, so that a hole of any size shows. */
const BODY = Buffer.from(Array.from({ length: BODY_BYTES }, (_, index) => 1 + ((scramble(index + 1) >>> 0) % 255)));

/**
 * What a benchmark's file holds: a fixed body that repeats, in which each sector starts with a stamp of its number and
 * the file's seed. A byte depends on the seed and its offset alone, so any transfer size can check any other's data.
 * From one transfer to the next only the stamps change, a 64th of the bytes.
 */
export class Pattern {
  private readonly view: DataView;
  private phase = -1;

  /** Nothing else may write to `buffer`. */
  constructor(private readonly buffer: Buffer) {
    this.view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  }

  /** Fills the buffer with the bytes from `offset`, a multiple of 8, and returns it. */
  at(offset: number, seed: number): Buffer {
    const { buffer, view } = this;
    const phase = offset % BODY_BYTES;
    if (phase !== this.phase) buffer.fill(Buffer.concat([BODY.subarray(phase), BODY.subarray(0, phase)]));
    this.phase = phase;
    const first = Math.ceil(offset / SECTOR_BYTES);
    let [low, high] = [first | 0, Math.floor(first / 2 ** 32)];
    for (let at = first * SECTOR_BYTES - offset; at + STAMP_BYTES <= buffer.length; at += SECTOR_BYTES) {
      view.setInt32(at, low, true);
      view.setInt32(at + 4, seed ^ high, true);
      low = (low + 1) | 0;
      if (low === 0) high++;
    }
    return buffer;
  }

  /** The offset in the file of the first byte of `found` that is wrong. It has the buffer's length. */
  firstWrongOffset(found: Buffer, offset: number, seed: number): number | undefined {
    const expected = this.at(offset, seed);
    return expected.equals(found) ? undefined : offset + found.findIndex((byte, index) => byte !== expected[index]);
  }
}

export const RECOGNISE_BYTES = BODY_BYTES;

/** Whether the start of a file is a pattern of any seed, though some of it may be damaged. */
export function looksLikePattern(start: Buffer): boolean {
  for (let sector = 0; sector + STAMP_BYTES < Math.min(start.length, BODY_BYTES); sector += SECTOR_BYTES) {
    const [from, to] = [sector + STAMP_BYTES, Math.min(start.length, sector + SECTOR_BYTES)];
    if (to - from >= 8 && BODY.compare(start, from, to, from, to) === 0) return true;
  }
  return false;
}
