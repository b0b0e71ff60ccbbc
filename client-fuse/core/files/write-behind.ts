import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import { Slots } from '../../../base/slots.js';
import { both } from '../../../base/timing.js';
import { sum } from '../../../policy/numbers.js';
import { MAX_INLINE_BYTES } from '../../../wire/model/contents.js';
import type { FileState } from '../../../wire/model/inode.js';
import type { FailedAttempt, PlacedFile } from '../io/placed-file.js';
import { dataPool } from '../io/pool.js';
import { StoredEnds } from '../io/stored-ends.js';
import { startWrite, writeRange, type WriteReceipt } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import type { FileCommits } from './commits.js';
import { GatheredWrites, type WriteOrigin } from './gathered-writes.js';
import { InFlightWrite } from './in-flight-write.js';
import type { FileLocks } from './locks.js';
import type { WriteBudget } from './write-budget.js';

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
 * Holds one file's writes until the data servers, or for an inline file the store, have them. Small writes are
 * gathered first. Requests run concurrently, except that overlapping ones keep their order.
 *
 * `add` and `addPooled` return a promise only when the user's write budget is used up; await it for backpressure.
 */
export class WriteBehind {
  readonly stored: StoredEnds;
  private readonly inFlight = new Slots<InFlightWrite>();
  private readonly gathered = new GatheredWrites(({ offset, length, buffer, origin }) =>
    this.send(new InFlightWrite(this.placed, offset, buffer.subarray(0, length), buffer, origin)),
  );

  constructor(
    private readonly placed: PlacedFile,
    private readonly budget: WriteBudget,
    private readonly space: SpaceManager,
    private readonly locks: FileLocks,
    private readonly commits: FileCommits,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.stored = new StoredEnds(placed);
  }

  /** Whether all that waits is at most one write, which is expected to be stored inline. */
  get fitsOneCommit(): boolean {
    const [run, other] = this.gathered.runs;
    if (this.inFlight.size > 0 || other) return false;
    return !run || this.mayBeInline(run.offset, run.length, run.origin);
  }

  /** The bytes that are gathered or in flight. */
  get unstoredBytes(): number {
    return this.gathered.bytes + sum(this.inFlight.values(), ({ data }) => data.length);
  }

  /** Sends the writes that are being gathered, for a caller that is not their writer. */
  sendGathered(): void {
    void this.gathered.sendAll();
  }

  /** Sends `data` without copying it. `buffer` contains `data`, and is released to the pool afterwards. */
  addPooled(offset: number, data: Buffer, buffer: Buffer, origin: WriteOrigin): Promise<void> | undefined {
    const wait = this.gathered.sendAll();
    return both(wait, this.send(new InFlightWrite(this.placed, offset, data, buffer, origin)));
  }

  /** Copies `data`, which is at most `REQUEST_BYTES` long. */
  add(offset: number, data: Buffer, origin: WriteOrigin): Promise<void> | undefined {
    // Other clients see the range of an append as zeros until it is sent.
    const mayJoinOthers = origin.reservedUnder === undefined && !this.placed.state.inline;
    return this.gathered.add(offset, data, origin, mayJoinOthers);
  }

  /** Sends a write at once, and resolves when it has been stored or has failed. Without `pooled`, `data` is copied. */
  addDirect(offset: number, data: Buffer, pooled: Buffer | undefined, origin: WriteOrigin): Promise<void> {
    const buffer = pooled ?? dataPool.acquire(data.length);
    if (!pooled) buffer.set(data);
    const write = new InFlightWrite(
      this.placed,
      offset,
      pooled ? data : buffer.subarray(0, data.length),
      buffer,
      origin,
    );
    const { done } = write;
    this.sendGathered();
    void this.send(write);
    return done;
  }

  /**
   * Resolves when the writes so far that touch the range have been stored or have failed. Returns undefined if none do.
   */
  drain(offset = 0, end = Infinity): Promise<unknown> | undefined {
    if (this.gathered.overlaps(offset, end)) this.sendGathered();
    return this.overlapping(offset, end);
  }

  private overlapping(offset: number, end: number): Promise<unknown> | undefined {
    // This runs for every read and write, so it allocates nothing unless some write overlaps.
    let found: Promise<void>[] | undefined;
    for (const write of this.inFlight.items) {
      if (write && write.offset < end && offset < write.end) {
        found ??= [];
        found.push(write.done);
      }
    }
    if (!found) return undefined;
    return found.length === 1 ? found[0] : Promise.all(found);
  }

  private send(write: InFlightWrite): Promise<void> | undefined {
    const earlier = this.overlapping(write.offset, write.end);
    write.slot = this.inFlight.add(write);
    const backpressure = this.budget.charge(write);
    if (earlier) void earlier.then(() => this.start(write));
    else this.start(write);
    return backpressure;
  }

  /** In the common case, the first attempt needs no preparation and succeeds. All the rest is left to `store`. */
  private start(write: InFlightWrite): void {
    const { placed } = this;
    const { offset, data, uid, origin } = write;
    const isPlain =
      origin.reservedUnder === undefined && placed.isReady && this.locks.isConfirmed(origin.lockLossCount);
    if (!isPlain) return void this.store(write);
    const { state } = placed;
    const startMs = performance.now();
    const receipts: WriteReceipt[] = [];
    const resolve = (): void => {
      this.stored.record(state.trimSeq, write.end, receipts);
      this.finish(write);
    };
    const reject = (error: unknown): void => void this.store(write, { error, generation: state.generation, startMs });
    startWrite(placed, state, { offset, data, uid, appended: false, receipts }, { resolve, reject });
  }

  private finish(write: InFlightWrite): void {
    this.inFlight.take(write.slot);
    dataPool.release(write.buffer);
    this.budget.release(write);
    write.finish();
  }

  /** Stores one write, with all its retries, and finishes it. Never rejects: an error goes to `onFailure`. */
  private async store(inFlight: InFlightWrite, failed?: FailedAttempt): Promise<void> {
    const { placed } = this;
    const { offset, data, origin } = inFlight;
    let appended = origin.reservedUnder !== undefined;
    const attempt = (state: FileState): Promise<void> =>
      this.storeOnce(state, offset, data, origin, appended).catch(async (error: unknown) => {
        if (codeOf(error) !== 'ECANCELED') throw error;
        // An object has refused an append because it has seen a later truncation. If the metadata server knows of no
        // such truncation, a power loss has undone it, and the retry is sent as a plain write.
        await placed.refresh();
        appended = placed.state.trimSeq !== state.trimSeq;
        throw new FsError('ERETRY', 'the file has been truncated');
      });
    const write = (): Promise<void> => {
      // An error under an earlier layout says nothing about this one.
      const first = failed?.generation === placed.state.generation ? failed : undefined;
      failed = undefined;
      return placed.withLayoutRetry(attempt, undefined, first);
    };
    // If a server is full, the new layout must begin at the first write that is still in flight.
    const newLayoutFrom = (code: ErrorCode): number =>
      code === 'ENOSPC' ? Math.min(offset, ...this.inFlight.values().map((other) => other.offset)) : offset;
    try {
      if (placed.state.inline) {
        if (await this.storeInline(offset, data, origin)) return;
        await this.commits.createStriped();
      }
      await this.space.retryOnFull(placed, newLayoutFrom, write);
    } catch (error) {
      this.onFailure(error);
    } finally {
      this.finish(inFlight);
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
      if (await this.commits.commit({ data, offset, generation, trimSeq })) return true;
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
