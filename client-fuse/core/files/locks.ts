import { codeOf, FsError } from '../../../base/errno.js';
import { addLock, LAST_LOCKED_BYTE, planUndo, removeRange } from '../../../policy/locks.js';
import type { LockRequest } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import type { Lock } from '../../../wire/model/inode.js';
import { logFileError } from '../io/failures.js';
import type { PlacedFile } from '../io/placed-file.js';
import { fenceObjects } from '../io/write.js';
import { Timestamp } from '../lease.js';

type Owner = Pick<LockRequest, 'owner' | 'flock'>;

/** An owner for which the metadata server may have locks. */
interface Holder extends Owner {
  /** The handles through which it has locked. */
  through: Set<object>;
  /** What its program believes that it holds. */
  ranges: LockRequest[];
  /** Its changes run one at a time, so that one that was given up is undone before the next begins. Never fails. */
  turn: Promise<unknown>;
}

export interface LockOptions {
  wait: boolean;
  handle: object;
  /** Runs once the lock is held. If it fails, the lock is given back. */
  onGranted: () => Promise<void>;
  caller: Cancellable | undefined;
}

const keyOf = ({ owner, flock }: Owner): string => `${flock ? 'f' : 'p'}${owner}`;

/** This client's locks on one file. The metadata server decides; we know what our programs have been told. */
export class FileLocks {
  /** Counts the times that locks were lost with the lease. */
  lossCount = 0;
  private readonly holders = new Map<string, Holder>();
  private readonly closing = new Set<Promise<unknown>>();
  /** When the locks were last known to hold. */
  private known: { asked: Timestamp; term: number | undefined; generation: number } | undefined;
  private confirming: Promise<void> | undefined;
  private refusalLogged = false;

  constructor(private readonly file: PlacedFile) {}

  async test(lock: LockRequest, caller?: Cancellable): Promise<Lock | null> {
    await this.waitForCloses();
    return this.session.call('lock', { ino: this.file.ino, lock, take: false, onConflict: 'askHolder' }, caller);
  }

  /** Fails with EAGAIN if another has the lock, unless it is to `wait`. After any failure the owner has what it had. */
  async take(lock: LockRequest, taking: LockOptions): Promise<void> {
    const caller = taking.caller ?? { cancelled: false };
    const waiting = { ino: this.file.ino, lock, take: false, onConflict: 'wait' } as const;
    // The kernel may give a new descriptor the owner's number of one that has just been closed.
    await this.waitForCloses();
    while (!(await this.runSerialized(lock, (holder) => this.tryToTake(holder, lock, taking)))) {
      if (!taking.wait) throw new FsError('EAGAIN');
      caller.waitsForLock = true;
      while (await this.session.call('lock', waiting, caller));
      caller.waitsForLock = false;
    }
  }

  async release(lock: LockRequest): Promise<void> {
    if (!this.holders.has(keyOf(lock))) return;
    await this.runSerialized(lock, async (holder) => {
      holder.ranges = removeRange(holder.ranges, lock);
      await this.session.call('unlock', { ino: this.file.ino, lock });
      if (lock.start === 0n && lock.end === LAST_LOCKED_BYTE) holder.through.clear();
    });
  }

  releaseOwner({ owner, flock }: Owner): Promise<void> | undefined {
    if (!this.holders.has(keyOf({ owner, flock }))) return undefined;
    return this.release({ owner, flock, exclusive: false, start: 0n, end: LAST_LOCKED_BYTE, pid: 0 });
  }

  /** `flock` and open-file-description locks end with their handle, once its writes have been `published`. Never fails. */
  async releaseThrough(handle: object, published: Promise<void> | undefined): Promise<void> {
    const hasLocked = ({ through }: Holder): boolean => through.has(handle);
    if (![...this.holders.values()].some(hasLocked)) return published;
    const release = async (): Promise<void> => {
      await published;
      for (const holder of [...this.holders.values()].filter(hasLocked)) {
        // Another handle has been given this one's number as an owner, and must keep its locks.
        if (holder.through.size > 1) holder.through.delete(handle);
        else await this.releaseOwner(holder);
      }
    };
    const released = release().catch((error: unknown) =>
      logFileError(this.file, error, 'a lock could not be released'),
    );
    this.closing.add(released);
    await released;
    this.closing.delete(released);
  }

  async waitForCloses(): Promise<void> {
    if (this.closing.size > 0) await Promise.all(this.closing);
  }

  expire(): void {
    if (this.holdsAny) this.lossCount++;
    for (const holder of this.holders.values()) holder.ranges = [];
  }

  /** Going on as if the locks still held could damage what their next holder writes. */
  requireNoLossSince(losses: number): void {
    if (this.lossCount !== losses) throw new FsError('EIO', "the file's locks were lost with the lease");
  }

  /**
   * Comes before each transfer. Once the promise, if there is one, has resolved, our locks hold, and no write of an
   * earlier holder can arrive any more.
   */
  confirm(losses: number): Promise<void> | undefined {
    this.requireNoLossSince(losses);
    if (this.holders.size === 0 || !this.holdsAny || (this.areKnownHeld && !this.file.state.fenceDue)) return undefined;
    this.confirming ??= (this.areKnownHeld ? this.fence() : this.verifyWithServer()).finally(
      () => (this.confirming = undefined),
    );
    return this.confirming.then(() => this.confirm(losses));
  }

  private get session() {
    return this.file.parts.session;
  }

  private get holdsAny(): boolean {
    for (const { ranges } of this.holders.values()) if (ranges.length > 0) return true;
    return false;
  }

  /** The generation rises when locks are taken from a client. */
  private get areKnownHeld(): boolean {
    const { known } = this;
    const { lease } = this.session;
    if (known?.generation !== this.file.state.generation) return false;
    return (known.term !== undefined && known.term === lease.term) || known.asked.ageMs < lease.lengthMs();
  }

  private knownNow(): NonNullable<FileLocks['known']> {
    return { asked: new Timestamp(), term: this.session.lease.term, generation: this.file.state.generation };
  }

  private async verifyWithServer(): Promise<void> {
    const known = this.knownNow();
    const believed = [...this.holders.values()].map((holder) => ({ holder, ranges: holder.ranges }));
    const held = new Set((await this.session.call('ownLocks', { ino: this.file.ino })).map(keyOf));
    const unchanged = believed.filter(({ holder, ranges }) => holder.ranges === ranges && ranges.length > 0);
    if (unchanged.some(({ holder }) => !held.has(keyOf(holder)))) this.expire();
    this.known = known;
  }

  private fence(): Promise<void> {
    const { file } = this;
    return file.withLayoutRetry(async (state) => {
      if (!state.fenceDue) return;
      await fenceObjects(file, state);
      await file.updateFrom((session, ino) => session.call('recordFence', { ino, generation: state.generation }));
    });
  }

  private runSerialized<T>({ owner, flock }: Owner, work: (holder: Holder) => Promise<T>): Promise<T> {
    const key = keyOf({ owner, flock });
    const holder = this.holders.get(key) ?? { owner, flock, through: new Set(), ranges: [], turn: Promise.resolve() };
    const result = holder.turn.then(() => work(holder));
    const finish = (): unknown => holder.turn === turn && holder.through.size === 0 && this.holders.delete(key);
    const turn = result.then(finish, finish);
    this.holders.set(key, Object.assign(holder, { turn }));
    return result;
  }

  private async tryToTake(
    holder: Holder,
    lock: LockRequest,
    { wait, handle, onGranted, caller }: LockOptions,
  ): Promise<boolean> {
    const { ino } = this.file;
    if (this.holdsAny && !this.areKnownHeld) await this.verifyWithServer();
    if (caller?.cancelled) throw new FsError('EINTR');
    const [earlier, known, hadLocked] = [holder.ranges, this.knownNow(), holder.through.has(handle)];
    holder.through.add(handle);
    // The server first drops an `flock` that is to be converted. No caller is given, since the outcome must be known.
    if (lock.flock) holder.ranges = [];
    const obstacle = await this.session
      .call('lock', { ino, lock, take: true, onConflict: wait ? 'report' : 'askHolder' })
      .catch((error: unknown) => {
        if (codeOf(error) === 'ENOLCK' && !this.refusalLogged) logFileError(this.file, error, 'a lock was refused');
        this.refusalLogged ||= codeOf(error) === 'ENOLCK';
        throw error;
      });
    if (obstacle) {
      if (!hadLocked) holder.through.delete(handle);
      return false;
    }
    try {
      await onGranted();
      if (caller?.cancelled) throw new FsError('EINTR');
    } catch (error) {
      const undo = planUndo(earlier, lock);
      for (const each of undo.lock)
        await this.session.call('lock', { ino, lock: each, take: true, onConflict: 'report' });
      for (const each of undo.unlock) await this.session.call('unlock', { ino, lock: each });
      holder.ranges = earlier;
      throw error;
    }
    if (!this.holdsAny) this.known = known;
    holder.ranges = addLock(holder.ranges, lock);
    return true;
  }
}
