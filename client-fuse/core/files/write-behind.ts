import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import { MAX_INLINE_BYTES, withChecksums } from '../../../wire/model/contents.js';
import type { FileState } from '../../../wire/model/inode.js';
import type { Budget } from '../io/budget.js';
import type { PlacedFile } from '../io/placed-file.js';
import { dataPool, gather, REQUEST_BYTES } from '../io/pool.js';
import { StoredEnds } from '../io/stored-ends.js';
import { writeRange } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import type { FileCommits } from './commits.js';
import type { FileLocks } from './locks.js';

/** A small write is charged this much of the budget, which limits the number of writes in flight. */
const MIN_CHARGE_BYTES = 64 << 10;

/** The circumstances in which a program made a write. They decide whether it is still valid when it is sent. */
export interface WriteOrigin {
  uid: number;
  /** The file's `FileLocks.lossCount` that the writing handle knows. The write fails if the count has risen since. */
  lockLossCount: number;
  /** For an append: the `trimSeq` under which its offset was reserved. */
  reservedUnder: number | undefined;
  /** The program wants the data on the data servers, so it is not stored inline. */
  direct: boolean;
}

interface Write {
  offset: number;
  length: number;
  origin: WriteOrigin;
  /** The write owns this buffer, and releases it to `dataPool` when it has finished. */
  buffer: Buffer;
}

interface InFlightWrite {
  offset: number;
  end: number;
  /** Resolves when the write has been stored or has failed. Never rejects. */
  done: Promise<void>;
}

export function sameOrigin(a: WriteOrigin, b: WriteOrigin): boolean {
  return (
    a.uid === b.uid &&
    a.direct === b.direct &&
    a.lockLossCount === b.lockLossCount &&
    a.reservedUnder === b.reservedUnder
  );
}

/**
 * Returns the part of an append that is still to be written. An append takes effect at its reservation, so a
 * truncation after that also applies to its data, however late the data is sent.
 */
function survivingAppend(
  { trimSeq, lastTrim }: FileState,
  reservedUnder: number,
  offset: number,
  data: Buffer,
): Buffer {
  if (trimSeq === reservedUnder) return data;
  // Only the size of the last truncation is on record. After several truncations, nothing is written.
  if (lastTrim?.after !== reservedUnder) return data.subarray(0, 0);
  return data.subarray(0, Math.max(0, lastTrim.size - offset));
}

/**
 * Holds one file's writes until the data servers, or for an inline file the store, have them. Small consecutive writes
 * are gathered into one request. Requests run concurrently, except that overlapping ones keep their order.
 *
 * `add` and `addPooled` return a promise only when the user's write budget is used up; await it for backpressure.
 */
export class WriteBehind {
  readonly stored: StoredEnds;
  private readonly inFlight = new Set<InFlightWrite>();
  private gathering: Write | undefined;

  constructor(
    private readonly placed: PlacedFile,
    private readonly budget: Budget,
    private readonly space: SpaceManager,
    private readonly locks: FileLocks,
    private readonly commits: FileCommits,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.stored = new StoredEnds(placed);
  }

  /** Whether all that waits is at most one write, which is expected to be stored inline. */
  get fitsOneCommit(): boolean {
    const { gathering } = this;
    if (this.inFlight.size > 0) return false;
    return !gathering || this.mayBeInline(gathering.offset, gathering.length, gathering.origin);
  }

  /** Sends `data` without copying it. `buffer` contains `data`, and is released to the pool afterwards. */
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
    this.gathering ??= { offset, length: 0, origin, buffer: dataPool.acquire(data.length) };
    gather(this.gathering, data);
    // Sending at each multiple of the request size keeps the requests of a sequential writer aligned.
    if ((offset + data.length) % REQUEST_BYTES === 0) return this.sendGathered() ?? wait;
    return wait;
  }

  /**
   * Resolves when the writes so far that touch the range have been stored or have failed. Returns undefined if none do.
   */
  drain(offset = 0, end = Infinity): Promise<unknown> | undefined {
    const { gathering } = this;
    if (gathering && gathering.offset < end && offset < gathering.offset + gathering.length) void this.sendGathered();
    return this.overlapping(offset, end);
  }

  private overlapping(offset: number, end: number): Promise<unknown> | undefined {
    // This runs for every read and write, so it allocates nothing unless some write overlaps.
    let found: Promise<void>[] | undefined;
    for (const write of this.inFlight) {
      if (write.offset < end && offset < write.end) {
        found ??= [];
        found.push(write.done);
      }
    }
    if (!found) return undefined;
    return found.length === 1 ? found[0] : Promise.all(found);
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
      this.inFlight.delete(write);
      dataPool.release(buffer);
      this.budget.release(uid, charge);
    };
    const write: InFlightWrite = { offset, end: offset + length, done: stored.then(finish) };
    this.inFlight.add(write);
    return this.budget.overdraw(uid, charge);
  }

  /** Stores one write, with all its retries. Never rejects: an error goes to `onFailure`. */
  private async store(offset: number, data: Buffer, origin: WriteOrigin): Promise<void> {
    const { placed } = this;
    let appended = origin.reservedUnder !== undefined;
    const write = (): Promise<void> =>
      placed.withLayoutRetry((state) =>
        this.storeOnce(state, offset, data, origin, appended).catch(async (error: unknown) => {
          if (codeOf(error) !== 'ECANCELED') throw error;
          // An object has refused an append because it has seen a later truncation. If the metadata server knows of no
          // such truncation, a power loss has undone it, and the retry is sent as a plain write.
          await placed.refresh();
          appended = placed.state.trimSeq !== state.trimSeq;
          throw new FsError('ERETRY', 'the file has been truncated');
        }),
      );
    // If a server is full, the new layout must begin at the first write that is still in flight.
    const newLayoutFrom = (code: ErrorCode): number =>
      code === 'ENOSPC' ? Math.min(offset, ...[...this.inFlight].map((other) => other.offset)) : offset;
    try {
      if (placed.state.inline) {
        if (await this.storeInline(offset, data, origin)) return;
        await this.commits.createStriped();
      }
      await this.space.retryOnFull(placed, newLayoutFrom, write);
    } catch (error) {
      this.onFailure(error);
    }
  }

  private mayBeInline(offset: number, length: number, { direct }: WriteOrigin): boolean {
    return this.commits.expectsInline && !direct && offset + length <= MAX_INLINE_BYTES;
  }

  /** Returns false if the write must go to objects. */
  private async storeInline(offset: number, whole: Buffer, origin: WriteOrigin): Promise<boolean> {
    const { placed } = this;
    const { lockLossCount, reservedUnder } = origin;
    while (this.mayBeInline(offset, whole.length, origin)) {
      const confirmed = this.locks.confirm(lockLossCount);
      if (confirmed) await confirmed;
      const { state } = placed;
      const data = reservedUnder === undefined ? whole : survivingAppend(state, reservedUnder, offset, whole);
      if (data.length === 0) return true;
      const { generation } = state;
      const trimSeq = reservedUnder === undefined ? null : state.trimSeq;
      if (await this.commits.commit({ ...withChecksums(data), offset, generation, trimSeq })) return true;
      // A write that was refused only because the state was out of date is worth another try.
      const isTruncated = trimSeq !== null && trimSeq !== placed.state.trimSeq;
      if (generation === placed.state.generation && !isTruncated) break;
    }
    return false;
  }

  private async storeOnce(
    state: FileState,
    offset: number,
    whole: Buffer,
    origin: WriteOrigin,
    appended: boolean,
  ): Promise<void> {
    const { uid, lockLossCount, reservedUnder } = origin;
    const confirmed = this.locks.confirm(lockLossCount);
    if (confirmed) await confirmed;
    const data = reservedUnder === undefined ? whole : survivingAppend(state, reservedUnder, offset, whole);
    if (data.length === 0) return;
    const receipts = await writeRange(this.placed, state, offset, data, uid, appended);
    // An append never outlives a later truncation, so its receipts are not needed.
    this.stored.record(state.trimSeq, offset + data.length, reservedUnder === undefined ? receipts : []);
  }
}
