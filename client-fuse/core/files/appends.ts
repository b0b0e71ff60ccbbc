import { dataPool, gather, REQUEST_BYTES } from '../io/pool.js';
import { sameOrigin, type WriteOrigin } from './gathered-writes.js';

/** Appends that will be given one range of the file together. */
export interface GatheredAppends {
  data: Buffer;
  /** The buffer from `dataPool` that contains `data`. */
  buffer: Buffer;
  origin: WriteOrigin;
  /** When the last of them was made. */
  atNs: bigint;
}

/**
 * Gathers the appends of a file's only writer. They get their place from the metadata server only when they are sent,
 * and not from the lease: if this client is cut off in between, they still land whole, and overlap nobody's.
 */
export class AppendBuffer {
  /** Where the appends will end if the lease lasts, or 0 if none is waiting for its place. */
  end = 0;
  private gathering: (Omit<GatheredAppends, 'data'> & { length: number }) | undefined;

  get isGathering(): boolean {
    return this.gathering !== undefined;
  }

  /** Whether `add` can take the append without `take` being called first. */
  fits(bytes: number, origin: WriteOrigin): boolean {
    const { gathering } = this;
    return !gathering || (gathering.length + bytes <= REQUEST_BYTES && sameOrigin(gathering.origin, origin));
  }

  /** Copies `data`, which is expected to go to `offset`. */
  add(offset: number, data: Buffer, origin: WriteOrigin, atNs: bigint): void {
    this.gathering ??= { buffer: dataPool.acquire(data.length), length: 0, origin, atNs };
    gather(this.gathering, data);
    this.gathering.atNs = atNs;
    this.end = offset + data.length;
  }

  /** The appends still count in `end` until `recordPlaced`. */
  take(): GatheredAppends | undefined {
    const { gathering } = this;
    this.gathering = undefined;
    return gathering && { ...gathering, data: gathering.buffer.subarray(0, gathering.length) };
  }

  recordPlaced(): void {
    if (!this.gathering) this.end = 0;
  }
}
