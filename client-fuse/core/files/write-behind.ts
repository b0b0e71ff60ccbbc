import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import type { FileState } from '../../../wire/model/inode.js';
import type { Budget } from '../io/budget.js';
import type { PlacedFile } from '../io/placed-file.js';
import { dataPool, REQUEST_BYTES } from '../io/pool.js';
import { StoredEnds } from '../io/stored-ends.js';
import { writeRange } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import type { FileLocks } from './locks.js';

/** Bounds the number of small writes in flight. */
const MIN_CHARGE_BYTES = 64 << 10;

/** What decides whether a write may still be made when its turn comes. */
export interface WriteOrigin {
  uid: number;
  /** The file's count of lost locks when the write was made. */
  losses: number;
  /** For an append: the `trimSeq` under which its place was reserved. */
  reservedUnder: number | undefined;
}

interface Write {
  offset: number;
  length: number;
  origin: WriteOrigin;
  /** From `dataPool`. */
  buffer: Buffer;
}

interface InFlightWrite {
  offset: number;
  end: number;
  /** Never fails. */
  done: Promise<void>;
}

function sameOrigin(a: WriteOrigin, b: WriteOrigin): boolean {
  return a.uid === b.uid && a.losses === b.losses && a.reservedUnder === b.reservedUnder;
}

/** An append comes before a truncation that follows its reservation, however late it is sent. */
function leftOfAppend({ trimSeq, lastTrim }: FileState, reservedUnder: number, offset: number, data: Buffer): Buffer {
  if (trimSeq === reservedUnder) return data;
  return data.subarray(0, lastTrim?.after === reservedUnder ? Math.max(0, lastTrim.size - offset) : 0);
}

/** One file's writes between the caller and the servers. Small ones are gathered; those that overlap keep their order. */
export class WriteBehind {
  readonly stored: StoredEnds;
  private readonly inFlight = new Set<InFlightWrite>();
  private gathering: Write | undefined;

  constructor(
    private readonly placed: PlacedFile,
    private readonly budget: Budget,
    private readonly space: SpaceManager,
    private readonly locks: FileLocks,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.stored = new StoredEnds(placed);
  }

  /** Sends `data` without a copy, and then gives its `buffer` to the pool. The promise holds a fast writer back. */
  addPooled(offset: number, data: Buffer, buffer: Buffer, origin: WriteOrigin): Promise<void> | undefined {
    void this.sendGathered();
    return this.send({ offset, length: data.length, origin, buffer }, data);
  }

  /** Copies `data`, which is at most `REQUEST_BYTES` long. */
  add(offset: number, data: Buffer, origin: WriteOrigin): Promise<void> | undefined {
    const last = this.gathering;
    const continues =
      last &&
      sameOrigin(last.origin, origin) &&
      last.offset + last.length === offset &&
      last.length + data.length <= REQUEST_BYTES;
    const wait = continues ? undefined : this.sendGathered();
    const write = (this.gathering ??= { offset, length: 0, origin, buffer: dataPool.acquire(data.length) });
    if (write.length + data.length > write.buffer.length) {
      const larger = dataPool.acquire(Math.min(REQUEST_BYTES, 4 * (write.length + data.length)));
      write.buffer.copy(larger, 0, 0, write.length);
      dataPool.release(write.buffer);
      write.buffer = larger;
    }
    write.buffer.set(data, write.length);
    write.length += data.length;
    return (offset + data.length) % REQUEST_BYTES === 0 ? (this.sendGathered() ?? wait) : wait;
  }

  /** Resolves when the writes so far that touch the range have been stored, or have failed. */
  drain(offset = 0, end = Infinity): Promise<unknown> | undefined {
    const { gathering } = this;
    if (gathering && gathering.offset < end && offset < gathering.offset + gathering.length) void this.sendGathered();
    return this.overlapping(offset, end);
  }

  private overlapping(offset: number, end: number): Promise<unknown> | undefined {
    let found: Promise<void>[] | undefined;
    for (const flight of this.inFlight)
      if (flight.offset < end && offset < flight.end) (found ??= []).push(flight.done);
    return found?.length === 1 ? found[0] : found && Promise.all(found);
  }

  private sendGathered(): Promise<void> | undefined {
    const write = this.gathering;
    this.gathering = undefined;
    return write && this.send(write, write.buffer.subarray(0, write.length));
  }

  private send({ offset, length, origin, buffer }: Write, data: Buffer): Promise<void> | undefined {
    const { uid } = origin;
    const charge = Math.max(MIN_CHARGE_BYTES, buffer.length);
    const earlier = this.overlapping(offset, offset + length);
    const stored = earlier ? earlier.then(() => this.store(offset, data, origin)) : this.store(offset, data, origin);
    const finish = (): void => {
      this.inFlight.delete(flight);
      dataPool.release(buffer);
      this.budget.release(uid, charge);
    };
    const flight: InFlightWrite = { offset, end: offset + length, done: stored.then(finish) };
    this.inFlight.add(flight);
    return this.budget.overdraw(uid, charge);
  }

  /** Never fails. If a server is full, the layout changes from the first write that is still under way. */
  private async store(offset: number, data: Buffer, origin: WriteOrigin): Promise<void> {
    const { placed } = this;
    let appended = origin.reservedUnder !== undefined;
    const write = (): Promise<void> =>
      placed.withLayoutRetry((state) =>
        this.storeOnce(state, offset, data, origin, appended).catch(async (error: unknown) => {
          if (codeOf(error) !== 'ECANCELED') throw error;
          await placed.refresh();
          // If the store knows of no such truncation, a power cut has taken it, and it does not count.
          appended = placed.state.trimSeq !== state.trimSeq;
          throw new FsError('ERETRY', 'the file has been truncated');
        }),
      );
    const relayoutFrom = (code: ErrorCode): number =>
      code === 'ENOSPC' ? Math.min(offset, ...[...this.inFlight].map((flight) => flight.offset)) : offset;
    try {
      await this.space.retryOnFull(placed, relayoutFrom, write);
    } catch (error) {
      this.onFailure(error);
    }
  }

  private async storeOnce(
    state: FileState,
    offset: number,
    whole: Buffer,
    origin: WriteOrigin,
    appended: boolean,
  ): Promise<void> {
    const { uid, losses, reservedUnder } = origin;
    const confirmed = this.locks.confirm(losses);
    if (confirmed) await confirmed;
    const data = reservedUnder === undefined ? whole : leftOfAppend(state, reservedUnder, offset, whole);
    if (data.length === 0) return;
    const landings = await writeRange(this.placed, state, offset, data, uid, appended);
    this.stored.record(state.trimSeq, offset + data.length, reservedUnder === undefined ? landings : []);
  }
}
