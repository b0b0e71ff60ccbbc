// Reads and writes the fields of a binary header. All numbers are little-endian.
import { FsError } from '../base/errno.js';

/** Headers are cut from slabs of this size, so that each does not need memory of its own. */
const SLAB_BYTES = 64 << 10;
/** Up to this length, a loop copies faster than a call into the runtime. */
const LOOP_BYTES = 32;

export const NATURAL_BYTES = 8;
export const U32_BYTES = 4;

/** How the arguments or the result of a call are laid out. `decode` checks every field. */
export interface Codec<T> {
  byteLength(value: T): number;
  encode(value: T, writer: HeaderWriter): void;
  decode(reader: HeaderReader): T;
}

function viewOf(buffer: Buffer): DataView {
  return new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
}

/** A cursor over one header, which lies in a larger buffer. */
export class HeaderReader {
  private readonly view: DataView;
  private at = 0;
  private end = 0;

  constructor(readonly buffer: Buffer) {
    this.view = viewOf(buffer);
  }

  moveTo(start: number, end: number): this {
    this.at = start;
    this.end = end;
    return this;
  }

  /** Takes the next byte only if it has this value. */
  skipIf(byte: number): boolean {
    if (this.at === this.end || this.buffer[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  u8(): number {
    return this.view.getUint8(this.advance(1));
  }

  u32(): number {
    return this.view.getUint32(this.advance(U32_BYTES), true);
  }

  /** Reads a double, which must be a whole number from 0 to `max`. */
  natural(name: string, max = Number.MAX_SAFE_INTEGER): number {
    const value = this.view.getFloat64(this.advance(NATURAL_BYTES), true);
    if (value >= 0 && value <= max && Number.isInteger(value)) return value;
    throw new FsError('EINVAL', `${name}: expected a whole number from 0 to ${max}`);
  }

  /** Reads a length, and returns a copy of that many bytes. */
  bytes(): Buffer {
    const length = this.u32();
    const start = this.advance(length);
    const copy = Buffer.allocUnsafe(length);
    if (length > LOOP_BYTES) this.buffer.copy(copy, 0, start, start + length);
    else for (let index = 0; index < length; index++) copy[index] = this.view.getUint8(start + index);
    return copy;
  }

  /** Returns the unread bytes, without copying them. */
  rest(): Buffer {
    return this.buffer.subarray(this.at, this.end);
  }

  requireEnd(): void {
    if (this.at !== this.end) throw new FsError('EINVAL', 'the header is too long');
  }

  private advance(bytes: number): number {
    const { at } = this;
    if (at + bytes > this.end) throw new FsError('EINVAL', 'the header is too short');
    this.at = at + bytes;
    return at;
  }
}

/** Builds one header at a time. */
export class HeaderWriter {
  private slab = Buffer.allocUnsafeSlow(0);
  private view = viewOf(this.slab);
  private start = 0;
  private at = 0;

  /** `bytes` is the length of the whole header. */
  begin(bytes: number): this {
    if (this.at + bytes > this.slab.length) {
      this.slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, bytes));
      this.view = viewOf(this.slab);
      this.at = 0;
    }
    this.start = this.at;
    return this;
  }

  u8(value: number): this {
    this.view.setUint8(this.at++, value);
    return this;
  }

  u32(value: number): this {
    this.view.setUint32(this.at, value, true);
    this.at += U32_BYTES;
    return this;
  }

  natural(value: number): this {
    this.view.setFloat64(this.at, value, true);
    this.at += NATURAL_BYTES;
    return this;
  }

  bytes(value: Buffer): this {
    this.u32(value.length);
    this.slab.set(value, this.at);
    this.at += value.length;
    return this;
  }

  finish(): Buffer {
    return this.slab.subarray(this.start, this.at);
  }
}
