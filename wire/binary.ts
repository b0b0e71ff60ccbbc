// Reads and writes the fields of a binary header. All numbers are little-endian.
import { FsError } from '../base/errno.js';

/** Headers are cut from slabs of this size, so that each does not need memory of its own. */
const SLAB_BYTES = 64 << 10;
/** Up to this length, a loop copies faster than a call into the runtime. */
const LOOP_BYTES = 32;

// An integer is one byte if it is below `INT32_MARK`. Any other is one of these marks, followed by 4 or 8 bytes.
const INT32_MARK = 0xfe;
const DOUBLE_MARK = 0xff;
const MAX_INTEGER_BYTES = 9;

const MAX_ASCII = 0x7f;
const MAX_INT64 = 2n ** 63n - 1n;
const MIN_INT64 = -(2n ** 63n);

function viewOf(buffer: Buffer): DataView {
  return new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
}

/** A cursor over one header, which lies in a larger buffer. */
export class HeaderReader {
  private readonly view: DataView;
  private at = 0;
  private end: number;

  constructor(readonly buffer: Buffer) {
    this.view = viewOf(buffer);
    this.end = buffer.length;
  }

  get isAtEnd(): boolean {
    return this.at === this.end;
  }

  moveTo(start: number, end: number): this {
    this.at = start;
    this.end = end;
    return this;
  }

  /** Takes the next byte only if it has this value. */
  skipIf(byte: number): boolean {
    if (this.isAtEnd || this.buffer[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  u8(): number {
    return this.view.getUint8(this.advance(1));
  }

  u32(): number {
    return this.view.getUint32(this.advance(4), true);
  }

  int64(): bigint {
    return this.view.getBigInt64(this.advance(8), true);
  }

  /** `name` says in an error which field this is. */
  integer(name: string, min: number, max: number): number {
    let value = this.u8();
    if (value === INT32_MARK) value = this.view.getInt32(this.advance(4), true);
    else if (value === DOUBLE_MARK) value = this.view.getFloat64(this.advance(8), true);
    if (value >= min && value <= max && Number.isInteger(value)) return value;
    throw new FsError('EINVAL', `${name}: expected a whole number from ${min} to ${max}`);
  }

  /** Reads a length, and returns a copy of that many bytes. */
  bytes(name: string): Buffer {
    const length = this.integer(name, 0, this.end - this.at);
    const start = this.advance(length);
    const copy = Buffer.allocUnsafe(length);
    if (length > LOOP_BYTES) this.buffer.copy(copy, 0, start, start + length);
    else for (let index = 0; index < length; index++) copy[index] = this.view.getUint8(start + index);
    return copy;
  }

  /** Reads a length, and that many bytes of UTF-8. */
  string(name: string): string {
    const length = this.integer(name, 0, this.end - this.at);
    const start = this.advance(length);
    return this.buffer.toString(undefined, start, start + length);
  }

  /** Returns the unread bytes, without copying them. */
  rest(): Buffer {
    return this.buffer.subarray(this.at, this.end);
  }

  requireEnd(): void {
    if (!this.isAtEnd) throw new FsError('EINVAL', 'the header is too long');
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

  /** The header starts with `freeBytes`, which the caller fills in after `finish`. */
  begin(freeBytes = 0): this {
    this.start = this.at;
    this.makeRoom(freeBytes);
    this.at += freeBytes;
    return this;
  }

  u8(value: number): this {
    this.makeRoom(1);
    this.view.setUint8(this.at++, value);
    return this;
  }

  int64(value: bigint): void {
    if (value > MAX_INT64 || value < MIN_INT64) throw new FsError('EINVAL', `${value} does not fit into 64 bits`);
    this.makeRoom(8);
    this.view.setBigInt64(this.at, value, true);
    this.at += 8;
  }

  /** Any other number is written as it is, for the reader to refuse. */
  integer(value: number): this {
    this.makeRoom(MAX_INTEGER_BYTES);
    const { view, at } = this;
    if ((value | 0) !== value) {
      view.setUint8(at, DOUBLE_MARK);
      view.setFloat64(at + 1, value, true);
      this.at = at + 9;
    } else if (value < 0 || value >= INT32_MARK) {
      view.setUint8(at, INT32_MARK);
      view.setInt32(at + 1, value, true);
      this.at = at + 5;
    } else {
      view.setUint8(at, value);
      this.at = at + 1;
    }
    return this;
  }

  bytes(value: Buffer): void {
    this.integer(value.length).makeRoom(value.length);
    this.slab.set(value, this.at);
    this.at += value.length;
  }

  string(value: string): void {
    if (value.length > LOOP_BYTES || !this.tryAscii(value)) this.bytes(Buffer.from(value));
  }

  finish(): Buffer {
    return this.slab.subarray(this.start, this.at);
  }

  /** Writes a short string, unless it has a character that is not ASCII. */
  private tryAscii(value: string): boolean {
    const { length } = value;
    this.makeRoom(1 + length);
    const { view, at } = this;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      if (code > MAX_ASCII) return false;
      view.setUint8(at + 1 + index, code);
    }
    view.setUint8(at, length);
    this.at = at + 1 + length;
    return true;
  }

  private makeRoom(bytes: number): void {
    if (this.at + bytes > this.slab.length) this.moveToNewSlab(bytes);
  }

  private moveToNewSlab(bytes: number): void {
    const written = this.finish();
    this.slab = Buffer.allocUnsafeSlow(Math.max(SLAB_BYTES, 2 * (written.length + bytes)));
    this.slab.set(written);
    this.view = viewOf(this.slab);
    this.start = 0;
    this.at = written.length;
  }
}
