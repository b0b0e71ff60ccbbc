import { firstBytes, skipBytes } from '../base/buffers.js';
import { HeaderReader } from './binary.js';

/** A frame is two little-endian 32-bit lengths, then a header and a payload of those lengths. */
export const PREFIX_BYTES = 8;
const HEADER_LENGTH_AT = 0;
const PAYLOAD_LENGTH_AT = 4;
export const MAX_HEADER_BYTES = 4 << 20;
export const MAX_PAYLOAD_BYTES = 8 << 20;

/** Prefixes and headers are read into a staging buffer of this size, which grows only for a larger header. */
const STAGING_BYTES = 40 << 10;

export interface FrameSink {
  /** Returns the buffers for the payload, which must total `payloadBytes`. `header` is valid only during the call. */
  onHeader(header: HeaderReader, payloadBytes: number): readonly Buffer[];
  /** Is called once the whole payload is in those buffers. */
  onFrame(): void;
}

/** `frame` is `PREFIX_BYTES` of free space followed by the header. This fills in the prefix, and returns `frame`. */
export function writePrefix(frame: Buffer, payloadBytes: number): Buffer {
  frame.writeUInt32LE(frame.length - PREFIX_BYTES, HEADER_LENGTH_AT);
  frame.writeUInt32LE(payloadBytes, PAYLOAD_LENGTH_AT);
  return frame;
}

/** Parses frames from bytes that the caller reads into `targets()`, so that large payloads need no copying. */
export class FrameReader {
  maxHeaderBytes = MAX_HEADER_BYTES;
  private staging = Buffer.allocUnsafeSlow(STAGING_BYTES);
  private header = new HeaderReader(this.staging);
  private staged = 0;
  private payload: readonly Buffer[] = [];
  private payloadLeft = 0;

  constructor(private readonly sink: FrameSink) {}

  /** Returns the buffers for the next read: the rest of the current payload, and then the staging buffer. */
  targets(): Buffer[] {
    return [...this.payload, this.staged === 0 ? this.staging : this.staging.subarray(this.staged)];
  }

  /** Parses `bytes` that were read into the last `targets()`. Throws if a frame exceeds a size limit. */
  advance(bytes: number): void {
    if (this.payloadLeft > 0) {
      const taken = Math.min(bytes, this.payloadLeft);
      bytes -= taken;
      this.consumePayload(taken);
    }
    this.staged += bytes;
    this.parseStaged();
  }

  /** Copies `chunk` in and parses it, for a source that cannot read into `targets()`. */
  push(chunk: Buffer): void {
    for (let done = 0; done < chunk.length;) {
      const before = done;
      for (const target of firstBytes(this.targets(), chunk.length - done)) done += chunk.copy(target, 0, done);
      this.advance(done - before);
    }
  }

  private consumePayload(bytes: number): void {
    this.payloadLeft -= bytes;
    this.payload = this.payloadLeft === 0 ? [] : skipBytes(this.payload, bytes);
    if (this.payloadLeft === 0) this.sink.onFrame();
  }

  private parseStaged(): void {
    let at = 0;
    let neededBytes = 0;
    while (this.payloadLeft === 0 && this.staged - at >= PREFIX_BYTES) {
      const headerBytes = this.header.moveTo(at, this.staged).u32();
      const payloadBytes = this.header.u32();
      if (headerBytes > this.maxHeaderBytes || payloadBytes > MAX_PAYLOAD_BYTES) throw new Error('oversized frame');
      const start = at + PREFIX_BYTES + headerBytes;
      if (start > this.staged) {
        neededBytes = PREFIX_BYTES + headerBytes;
        break;
      }
      this.payload = this.sink.onHeader(this.header.moveTo(at + PREFIX_BYTES, start), payloadBytes);
      this.payloadLeft = payloadBytes;
      const end = Math.min(this.staged, start + payloadBytes);
      at = start;
      for (const target of this.payload) if (at < end) at += this.staging.copy(target, 0, at, end);
      this.consumePayload(end - start);
    }
    this.compactStaging(at, Math.max(neededBytes, STAGING_BYTES));
  }

  /** Moves the unparsed bytes, from `at` on, to the start of the staging buffer, and resizes it if they fit. */
  private compactStaging(at: number, capacity: number): void {
    const old = this.staging;
    if (capacity !== old.length && this.staged - at < capacity) {
      this.staging = Buffer.allocUnsafeSlow(capacity);
      this.header = new HeaderReader(this.staging);
    }
    if (at < this.staged && (at > 0 || old !== this.staging)) old.copy(this.staging, 0, at, this.staged);
    this.staged -= at;
  }
}
