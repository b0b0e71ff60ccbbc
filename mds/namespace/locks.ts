import { Signal } from '../../wire/base/timing.js';
import type { lockCalls } from '../../wire/calls/metadata.js';
import { FsError } from '../../wire/errno.js';
import type { Lock } from '../../wire/model/inode.js';
import { keys } from '../keys.js';
import type { Transaction } from '../records/transaction.js';
import type { Context, Operations } from './context.js';
import { getInode } from './inodes.js';

const MAX_LOCKS_PER_FILE = 4096;
/**
 * A blocked client asks again after this, which also notices a holder whose lease has ended. It is well short of the
 * silence after which a client takes a server for absent.
 */
const WAIT_MS = 500;

/** Wakes those who wait for a lock when the file's locks change. */
export class LockWaits {
  private readonly signals = new Map<number, Signal>();

  async wait(ino: number): Promise<void> {
    const signal = this.signals.get(ino) ?? new Signal();
    this.signals.set(ino, signal);
    await signal.wait(WAIT_MS);
    if (this.signals.get(ino)?.waiting === 0) this.signals.delete(ino);
  }

  wake(ino: number): void {
    this.signals.get(ino)?.notify();
  }
}

const sameOwner = (a: Lock, b: Lock): boolean => a.session === b.session && a.owner === b.owner && a.flock === b.flock;
const overlap = (a: Lock, b: Lock): boolean => a.start <= b.end && b.start <= a.end;

function conflicts(held: Lock, wanted: Lock): boolean {
  if (held.flock !== wanted.flock || sameOwner(held, wanted)) return false;
  return (held.exclusive || wanted.exclusive) && overlap(held, wanted);
}

function without(locks: readonly Lock[], range: Lock): Lock[] {
  return locks.flatMap((held) => {
    if (!sameOwner(held, range) || !overlap(held, range)) return [held];
    const before = held.start < range.start ? [{ ...held, end: range.start - 1 }] : [];
    return held.end > range.end ? [...before, { ...held, start: range.end + 1 }] : before;
  });
}

/** Replaces what the owner holds in the range, and merges with its neighbours of the same kind. */
function adding(locks: readonly Lock[], wanted: Lock): Lock[] {
  const merged = { ...wanted };
  const others = without(locks, wanted).filter((held) => {
    const touches = held.end + 1 === wanted.start || wanted.end + 1 === held.start;
    if (!touches || !sameOwner(held, wanted) || held.exclusive !== wanted.exclusive) return true;
    merged.start = Math.min(merged.start, held.start);
    merged.end = Math.max(merged.end, held.end);
    return false;
  });
  return [...others, merged];
}

function liveLocks(tx: Transaction, ino: number, { sessions }: Context): Lock[] {
  getInode(tx, ino);
  return tx.get(keys.locks(ino))?.filter((held) => sessions.isLive(held.session)) ?? [];
}

function putLocks(tx: Transaction, ino: number, locks: Lock[], { lockWaits }: Context): null {
  if (locks.length > MAX_LOCKS_PER_FILE) throw new FsError('ENOLCK', 'the file has too many locks');
  tx.put(keys.locks(ino), locks.length > 0 ? locks : undefined);
  tx.afterCommit.push(() => lockWaits.wake(ino));
  return null;
}

/** Locks are records in the store, so they go with the file set to its next owner. */
export const lockOperations: Operations<typeof lockCalls> = {
  lock(tx, { ino, lock, take }, context) {
    const wanted = { session: context.session, ...lock };
    const locks = liveLocks(tx, ino, context);
    const obstacle = locks.find((held) => conflicts(held, wanted)) ?? null;
    if (!take) return obstacle;
    if (!obstacle) return putLocks(tx, ino, adding(locks, wanted), context);
    // As on a local disk, converting an `flock` first gives up the old one, so two who upgrade do not deadlock.
    const rest = wanted.flock ? without(locks, wanted) : locks;
    if (rest.length < locks.length) putLocks(tx, ino, rest, context);
    return obstacle;
  },

  unlock(tx, { ino, lock }, context) {
    return putLocks(tx, ino, without(liveLocks(tx, ino, context), { session: context.session, ...lock }), context);
  },
};
