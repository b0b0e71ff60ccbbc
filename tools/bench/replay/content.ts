import { at } from '../../../policy/assert.js';
import { Pattern, scramble } from '../pattern.js';

const ALIGN_BYTES = 4096;

/** `filled` is what a file holds before the replay, and `written` what the replay writes. */
export type Version = 'filled' | 'written';

/** One version of the files' data. A byte depends only on its file and offset, so overlapping writes agree. */
export class Content {
  /** A pattern for each buffer size. The sizes are powers of two, so that a small request fills only a small buffer. */
  private readonly patterns = new Map<number, Pattern>();

  constructor(private readonly version: Version) {}

  /** The bytes of a range of a file. The buffer is valid only until the next call. */
  at(file: number, offset: number, length: number): Buffer {
    const padding = offset % ALIGN_BYTES;
    const size = Math.max(ALIGN_BYTES, 2 ** Math.ceil(Math.log2(padding + length)));
    let pattern = this.patterns.get(size);
    if (!pattern) {
      pattern = new Pattern(Buffer.alloc(size));
      this.patterns.set(size, pattern);
    }
    const seed = scramble(2 * file + (this.version === 'filled' ? 1 : 2));
    return pattern.at(offset - padding, seed).subarray(padding, padding + length);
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
  const first = at(versions, 0);
  for (let index = 0; index < found.length; index++) {
    // Trying the first version directly saves a closure for most bytes.
    if (found[index] === first[index]) continue;
    if (!versions.some((bytes) => bytes[index] === found[index])) return offset + index;
  }
  return undefined;
}
