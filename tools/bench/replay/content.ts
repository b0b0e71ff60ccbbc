import { Pattern, scramble } from '../pattern.js';

const ALIGN_BYTES = 4096;

/** `filled` is what stands in a file before the replay, and `written` what the replay writes. */
export type Version = 'filled' | 'written';

/** One version of the files. A byte depends on its file and offset alone, so writes that overlap agree. */
export class Content {
  /** By size, in powers of two, so that a small request costs little. */
  private readonly patterns = new Map<number, Pattern>();

  constructor(private readonly version: Version) {}

  /** Valid until the next call. */
  at(file: number, offset: number, length: number): Buffer {
    const lead = offset % ALIGN_BYTES;
    const size = Math.max(ALIGN_BYTES, 2 ** Math.ceil(Math.log2(lead + length)));
    let pattern = this.patterns.get(size);
    if (!pattern) this.patterns.set(size, (pattern = new Pattern(Buffer.alloc(size))));
    const seed = scramble(2 * file + (this.version === 'filled' ? 1 : 2));
    return pattern.at(offset - lead, seed).subarray(lead, lead + length);
  }
}

/** The offset of the first byte of `found` that belongs to none of the `allowed` versions. */
export function firstWrongOffset(
  found: Buffer,
  file: number,
  offset: number,
  allowed: readonly Content[],
): number | undefined {
  const expected = (content: Content): Buffer => content.at(file, offset, found.length);
  if (allowed.some((content) => expected(content).equals(found))) return undefined;
  const versions = allowed.map(expected);
  for (let at = 0; at < found.length; at++) {
    if (found[at] !== versions[0]?.[at] && !versions.some((bytes) => bytes[at] === found[at])) return offset + at;
  }
  return undefined;
}
