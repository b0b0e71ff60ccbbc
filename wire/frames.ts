import { firstBytes, skipBytes } from '../base/buffers.js';

/** A frame is two little-endian 32-bit lengths, then a header and a payload of those lengths. */
export const PREFIX_BYTES = 8;
export const MAX_HEADER_BYTES = 4 << 20;
export const MAX_PAYLOAD_BYTES = 8 << 20;

const STAGING_BYTES = 40 << 10;

export interface FrameSink {
  /** Gives buffers of exactly `payloadBytes` in all. `header` is valid only during the call. */
  onHeader(header: Buffer, payloadBytes: number): Buffer[];
  /** The payload is in place. */
  onFrame(): void;
}

/** Fills in the first `PREFIX_BYTES` of `frame`, which the header follows. */
export function writePrefix(frame: Buffer, payloadBytes: number): Buffer {
  frame.writeUInt32LE(frame.length - PREFIX_BYTES, 0);
  frame.writeUInt32LE(payloadBytes, 4);
  return frame;
}

/** Parses frames from bytes that the caller reads into `targets()`, so that large payloads land in place. */
export class FrameReader {
  maxHeaderBytes = MAX_HEADER_BYTES;
  private staging = Buffer.allocUnsafeSlow(STAGING_BYTES);
  private staged = 0;
  private payload: Buffer[] = [];
  private payloadLeft = 0;

  constructor(private readonly sink: FrameSink) {}

  targets(): Buffer[] {
    return [...this.payload, this.staged === 0 ? this.staging : this.staging.subarray(this.staged)];
  }

  /** Takes note of `bytes` that were read into the last `targets()`. Throws on a frame that breaks a limit. */
  advance(bytes: number): void {
    if (this.payloadLeft > 0) {
      const taken = Math.min(bytes, this.payloadLeft);
      bytes -= taken;
      this.consumePayload(taken);
    }
    this.staged += bytes;
    this.parseStaged();
  }

  /** For a source that cannot read into `targets()`. */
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
      const headerBytes = this.staging.readUInt32LE(at);
      const payloadBytes = this.staging.readUInt32LE(at + 4);
      if (headerBytes > this.maxHeaderBytes || payloadBytes > MAX_PAYLOAD_BYTES) throw new Error('oversized frame');
      const start = at + PREFIX_BYTES + headerBytes;
      if (start > this.staged) {
        neededBytes = PREFIX_BYTES + headerBytes;
        break;
      }
      this.payload = this.sink.onHeader(this.staging.subarray(at + PREFIX_BYTES, start), payloadBytes);
      this.payloadLeft = payloadBytes;
      const end = Math.min(this.staged, start + payloadBytes);
      at = start;
      for (const target of this.payload) if (at < end) at += this.staging.copy(target, 0, at, end);
      this.consumePayload(end - start);
    }
    this.keepFrom(at, Math.max(neededBytes, STAGING_BYTES));
  }

  private keepFrom(at: number, capacity: number): void {
    const old = this.staging;
    if (capacity !== old.length && this.staged - at < capacity) this.staging = Buffer.allocUnsafeSlow(capacity);
    if (at < this.staged && (at > 0 || old !== this.staging)) old.copy(this.staging, 0, at, this.staged);
    this.staged -= at;
  }
}
