import { ERRNO, FsError } from '../../base/errno.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import type { ByteString } from '../../wire/model/basics.js';
import type { FuseDevice } from './device.js';
import { fuse_in_header } from './protocol/structs.js';

/** The result is exact up to 2^53. */
function readU64(buffer: Buffer, offset: number): number {
  return buffer.readUInt32LE(offset) + buffer.readUInt32LE(offset + 4) * 2 ** 32;
}

/**
 * One request from the kernel, which gets at most one reply. The fields of its header stay valid. Its arguments are in
 * a buffer that the next request reuses, so they can be decoded only until the handler first returns or awaits.
 */
export class FuseRequest implements Cancellable {
  readonly opcode: number;
  /** The kernel's id for this request. */
  readonly unique: number;
  /** The header's `nodeid`: the inode that the request is about, or the parent directory if it is about a name. */
  readonly ino: number;
  readonly uid: number;
  readonly gid: number;
  /** The id of the calling thread, or 0 if it has none in our PID namespace. */
  readonly pid: number;
  /** Whether the reply has been sent, or none is due. Any further reply is dropped. */
  answered = false;
  /** Whether the request was interrupted, and has been answered with EINTR. */
  cancelled = false;
  waitsForLock = false;
  /**
   * A handler sets this to decide for itself what an interrupt does once the request has run for `STALL_MS`. The driver
   * calls it again and again until the request is answered.
   */
  onStalledInterrupt: (() => void) | undefined;
  /** Where this request ends in the buffer. The bytes beyond are left over from earlier requests. */
  private readonly end: number;

  constructor(
    private readonly device: FuseDevice,
    private readonly buffer: Buffer,
  ) {
    this.end = Math.min(buffer.length, buffer.readUInt32LE(fuse_in_header.len));
    this.opcode = buffer.readUInt32LE(fuse_in_header.opcode);
    this.unique = readU64(buffer, fuse_in_header.unique);
    this.ino = readU64(buffer, fuse_in_header.nodeid);
    this.uid = buffer.readUInt32LE(fuse_in_header.uid);
    this.gid = buffer.readUInt32LE(fuse_in_header.gid);
    this.pid = buffer.readUInt32LE(fuse_in_header.pid);
  }

  /** Returns whether the kernel has accepted the reply. It has not if the request was already answered or aborted. */
  reply(...body: Buffer[]): boolean {
    return this.answer(0, body);
  }

  fail(errno: number): void {
    this.answer(-errno, []);
  }

  cancel(): void {
    this.cancelled = true;
    this.fail(ERRNO.EINTR);
  }

  /** Takes over the buffer that holds the arguments. The caller must release it to `dataPool`. */
  keepBuffer(): Buffer {
    this.device.replaceBuffer();
    return this.buffer;
  }

  // The following accessors are for protocol/decode.ts. Their offsets count from the end of the header.

  u32(offset: number): number {
    return this.buffer.readUInt32LE(this.positionOf(offset, 4));
  }

  /** The result is exact up to 2^53. Use `bigU64` for a field that can be larger. */
  u64(offset: number): number {
    return readU64(this.buffer, this.positionOf(offset, 8));
  }

  bigU64(offset: number): bigint {
    return this.buffer.readBigUInt64LE(this.positionOf(offset, 8));
  }

  bytes(offset: number, length: number): Buffer {
    const start = this.positionOf(offset, length);
    return this.buffer.subarray(start, start + length);
  }

  /** Reads a null-terminated string. */
  string(offset: number): ByteString {
    const start = fuse_in_header.sizeof + offset;
    const terminator = this.buffer.indexOf(0, start);
    if (terminator < 0 || terminator >= this.end) throw new FsError('EINVAL', 'a string in the request has no end');
    return this.buffer.toString('latin1', start, terminator);
  }

  /** Returns the position of an argument in the buffer, after checking that it lies within this request. */
  private positionOf(offset: number, length: number): number {
    const position = fuse_in_header.sizeof + offset;
    if (position + length > this.end) throw new FsError('EINVAL', 'the request is too short');
    return position;
  }

  private answer(error: number, body: Buffer[]): boolean {
    if (this.answered) return false;
    this.answered = true;
    return this.device.send(this.unique, error, body);
  }
}
