import { codeOf, FsError } from '../../../base/errno.js';
import { addLock, LAST_LOCKED_BYTE, planUndo, removeRange } from '../../../policy/locks.js';
import type { LockRequest } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import type { Lock } from '../../../wire/model/inode.js';
import type { PlacedFile } from '../io/placed-file.js';
import { fenceObjects } from '../io/write.js';
import { Timestamp } from '../session-lease.js';
import type { Session } from '../session.js';

type Owner = Pick<LockRequest, 'owner' | 'flock'>;

/** A lock owner on this client for which the metadata server may have locks. */
interface Holder extends Owner {
  /** The handles through which the owner has taken locks. */
  handles: Set<object>;
  /** The locks that the owner's program has been told it holds. */
  ranges: LockRequest[];
  /**
   * Resolves when the owner's last queued change has finished, and never rejects. Changes run one at a time, so that a
   * cancelled one is undone before the next begins.
   */
  queue: Promise<void>;
}

/** A moment at which this client's locks were known to be held. */
interface Confirmation {
  sentAt: Timestamp;
  /** See `SessionLease.term`. */
  term: number | undefined;
  generation: number;
}

export interface LockOptions {
  wait: boolean;
  handle: object;
  /** Runs once the lock is held. If it fails, the lock is released again. */
  onGranted: () => Promise<void>;
  caller: Cancellable | undefined;
}

/** `flock` locks and POSIX locks are independent, even if their owners have the same number. */
const keyOf = ({ owner, flock }: Owner): string => `${flock ? 'f' : 'p'}${owner}`;

/**
 * This client's locks on one file. The metadata server grants them. This class remembers what the programs have been
 * told, and stops their I/O if the locks have been lost with the lease.
 */
export class FileLocks {
  /** Counts the times that locks were lost with the lease. */
  lossCount = 0;
  private readonly session: Session;
  private readonly holders = new Map<string, Holder>();
  /** The releases that are under way for handles that have been closed. */
  private readonly closing = new Set<Promise<unknown>>();
  private confirmation: Confirmation | undefined;
  private confirming: Promise<void> | undefined;
  private refusalLogged = false;

  constructor(private readonly file: PlacedFile) {
    this.session = file.session;
  }

  /** Whether no program here has a lock on the file, or is taking one. */
  get isUnused(): boolean {
    return this.holders.size === 0;
  }

  /** Returns a lock that conflicts with `lock`, or null if there is none. */
  async test(lock: LockRequest, caller?: Cancellable): Promise<Lock | null> {
    await this.waitForCloses();
    return this.session.call('lock', { ino: this.file.ino, lock, take: false, onConflict: 'askHolder' }, caller);
  }

  /**
   * Fails with EAGAIN on a conflict, unless `options.wait` is set. A failure leaves the owner the locks that it had.
   */
  async take(lock: LockRequest, options: LockOptions): Promise<void> {
    const caller = options.caller ?? { cancelled: false };
    // The kernel may give a new descriptor the same owner number as one that has just been closed.
    await this.waitForCloses();
    for (;;) {
      const granted = await this.runSerialized(lock, (holder) => this.tryToTake(holder, lock, options));
      if (granted) return;
      if (!options.wait) throw new FsError('EAGAIN');
      caller.waitsForLock = true;
      // The server holds each call for a short time, and then returns the conflict if that is still there.
      let conflict: Lock | null;
      do {
        conflict = await this.session.call(
          'lock',
          { ino: this.file.ino, lock, take: false, onConflict: 'wait' },
          caller,
        );
      } while (conflict);
      caller.waitsForLock = false;
    }
  }

  async release(lock: LockRequest): Promise<void> {
    if (!this.holders.has(keyOf(lock))) return;
    await this.runSerialized(lock, async (holder) => {
      holder.ranges = removeRange(holder.ranges, lock);
      await this.session.call('unlock', { ino: this.file.ino, lock });
      if (lock.start === 0n && lock.end === LAST_LOCKED_BYTE) holder.handles.clear();
    });
  }

  releaseOwner({ owner, flock }: Owner): Promise<void> | undefined {
    if (!this.holders.has(keyOf({ owner, flock }))) return undefined;
    return this.release({ owner, flock, exclusive: false, start: 0n, end: LAST_LOCKED_BYTE, pid: 0 });
  }

  /**
   * Releases the locks that end with a handle, which are `flock` and open-file-description locks. It first waits until
   * the handle's writes are `flushed`. Never fails.
   */
  async releaseForHandle(handle: object, flushed: Promise<void> | undefined): Promise<void> {
    const usedHandle = ({ handles }: Holder): boolean => handles.has(handle);
    if (![...this.holders.values()].some(usedHandle)) return flushed;
    const release = async (): Promise<void> => {
      await flushed;
      for (const holder of [...this.holders.values()].filter(usedHandle)) {
        // If the kernel has given the same owner number to another handle, that handle must keep its locks.
        if (holder.handles.size > 1) holder.handles.delete(handle);
        else await this.releaseOwner(holder);
      }
    };
    const released = release().catch((error: unknown) => this.file.logError(error, 'a lock could not be released'));
    this.closing.add(released);
    await released;
    this.closing.delete(released);
  }

  /** Resolves when the locks of all closed handles have been released. */
  async waitForCloses(): Promise<void> {
    if (this.closing.size > 0) await Promise.all(this.closing);
  }

  /** Forgets all locks, because the metadata server has dropped them. */
  expire(): void {
    if (this.holdsAny) this.lossCount++;
    for (const holder of this.holders.values()) holder.ranges = [];
  }

  /** Fails if locks have been lost since `lossCount` was read. Going on could damage what their next holder writes. */
  requireNoLossSince(lossCount: number): void {
    if (this.lossCount !== lossCount) throw new FsError('EIO', "the file's locks were lost with the lease");
  }

  /**
   * Must be called before each transfer. It ensures that this client's locks are still held, and that no write of an
   * earlier holder can still arrive. Returns a promise only if that takes calls to the servers.
   */
  confirm(lossCount: number): Promise<void> | undefined {
    this.requireNoLossSince(lossCount);
    if (this.isConfirmed(lossCount)) return undefined;
    if (!this.confirming) {
      const step = this.areKnownHeld ? this.fence() : this.verifyWithServer();
      this.confirming = step.finally(() => {
        this.confirming = undefined;
      });
    }
    return this.confirming.then(() => this.confirm(lossCount));
  }

  /** Whether `confirm` has nothing to do, and nothing to report. */
  isConfirmed(lossCount: number): boolean {
    if (lossCount !== this.lossCount) return false;
    return this.holders.size === 0 || !this.holdsAny || (this.areKnownHeld && !this.file.state.fenceDue);
  }

  private get holdsAny(): boolean {
    for (const { ranges } of this.holders.values()) if (ranges.length > 0) return true;
    return false;
  }

  /**
   * The locks are certain if the lease has had no gap since their confirmation, or if that is more recent than the
   * length of a lease. A new generation voids it, since the generation rises when locks are taken away from a client.
   */
  private get areKnownHeld(): boolean {
    const { confirmation } = this;
    const { lease } = this.session;
    if (confirmation?.generation !== this.file.state.generation) return false;
    const sameTerm = confirmation.term !== undefined && confirmation.term === lease.term;
    return sameTerm || confirmation.sentAt.ageMs < lease.lengthMs();
  }

  /** Must be called before sending the call whose reply will confirm the locks. */
  private newConfirmation(): Confirmation {
    return { sentAt: new Timestamp(), term: this.session.lease.term, generation: this.file.state.generation };
  }

  private async verifyWithServer(): Promise<void> {
    const confirmation = this.newConfirmation();
    const expected = [...this.holders.values()].map((holder) => ({ holder, ranges: holder.ranges }));
    const serverLocks = await this.session.call('ownLocks', { ino: this.file.ino });
    const serverOwners = new Set(serverLocks.map(keyOf));
    // An owner whose locks changed during the call cannot be compared with the reply.
    const unchanged = expected.filter(({ holder, ranges }) => holder.ranges === ranges && ranges.length > 0);
    if (unchanged.some(({ holder }) => !serverOwners.has(keyOf(holder)))) this.expire();
    this.confirmation = confirmation;
  }

  /** Stops the writes that an earlier holder, whose lease has expired, may still have in flight. */
  private fence(): Promise<void> {
    const { file } = this;
    return file.withLayoutRetry(async (state) => {
      if (!state.fenceDue) return;
      await fenceObjects(file, state);
      await file.updateFrom((session, ino) => session.call('recordFence', { ino, generation: state.generation }));
    });
  }

  /** Runs `work` after all the earlier changes of the same owner. */
  private runSerialized<T>({ owner, flock }: Owner, work: (holder: Holder) => Promise<T>): Promise<T> {
    const key = keyOf({ owner, flock });
    const holder = this.holders.get(key) ?? { owner, flock, handles: new Set(), ranges: [], queue: Promise.resolve() };
    const result = holder.queue.then(() => work(holder));
    const forgetIfIdle = (): void => {
      if (holder.queue === queue && holder.handles.size === 0) this.holders.delete(key);
    };
    // The queue goes on after a failure. The error reaches the caller through `result`.
    const queue = result.then(forgetIfIdle, forgetIfIdle);
    holder.queue = queue;
    this.holders.set(key, holder);
    return result;
  }

  /** Returns false if another owner holds a conflicting lock. */
  private async tryToTake(
    holder: Holder,
    lock: LockRequest,
    { wait, handle, onGranted, caller }: LockOptions,
  ): Promise<boolean> {
    const { ino } = this.file;
    if (this.holdsAny && !this.areKnownHeld) await this.verifyWithServer();
    if (caller?.cancelled) throw new FsError('EINTR');
    const rangesBefore = holder.ranges;
    const confirmation = this.newConfirmation();
    const hadUsedHandle = holder.handles.has(handle);
    holder.handles.add(handle);
    // To convert an `flock`, the server first drops the old one.
    if (lock.flock) holder.ranges = [];
    // This call cannot be cancelled, because its outcome must be known.
    const conflict = await this.session
      .call('lock', { ino, lock, take: true, onConflict: wait ? 'report' : 'askHolder' })
      .catch((error: unknown) => {
        if (codeOf(error) === 'ENOLCK' && !this.refusalLogged) {
          this.file.logError(error, 'a lock was refused');
          this.refusalLogged = true;
        }
        throw error;
      });
    if (conflict) {
      if (!hadUsedHandle) holder.handles.delete(handle);
      return false;
    }
    try {
      await onGranted();
      if (caller?.cancelled) throw new FsError('EINTR');
    } catch (error) {
      await this.undoGrant(rangesBefore, lock);
      holder.ranges = rangesBefore;
      throw error;
    }
    // The grant confirms only this lock, so it stands for all of them only if there are no others.
    if (!this.holdsAny) this.confirmation = confirmation;
    holder.ranges = addLock(holder.ranges, lock);
    return true;
  }

  /** Restores on the server the ranges that the owner had before it was granted `lock`. */
  private async undoGrant(rangesBefore: LockRequest[], lock: LockRequest): Promise<void> {
    const { ino } = this.file;
    const undo = planUndo(rangesBefore, lock);
    for (const range of undo.lock)
      await this.session.call('lock', { ino, lock: range, take: true, onConflict: 'report' });
    for (const range of undo.unlock) await this.session.call('unlock', { ino, lock: range });
  }
}
