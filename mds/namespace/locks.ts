import { FsError } from '../../base/errno.js';
import { Signal } from '../../base/timing.js';
import { addLock, overlaps, removeRange } from '../../policy/locks.js';
import type { lockCalls } from '../../wire/calls/metadata.js';
import type { Lock } from '../../wire/model/inode.js';
import { keys } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Context, Operations } from './context.js';
import { updateFile } from './files.js';
import { getFile, getInode, requireInode } from './inodes.js';

const MAX_LOCKS_PER_FILE = 4096;
/**
 * A blocked client asks again after this time, and so also notices when the holder's lease has expired. The time is
 * well below the timeout after which a client considers a server unresponsive.
 */
const MAX_WAIT_MS = 500;
/** Each user of a SQLite database in WAL mode holds a lock on this byte of its "-shm" file. */
const WAL_USER_BYTE = 128n;

/** Wakes the calls that wait for a lock when the file's locks change. */
export class LockWaits {
  private readonly signals = new Map<number, Signal>();

  async wait(ino: number): Promise<void> {
    const signal = this.signals.get(ino) ?? new Signal();
    this.signals.set(ino, signal);
    await signal.wait(MAX_WAIT_MS);
    if (this.signals.get(ino)?.waiting === 0) this.signals.delete(ino);
  }

  wake(ino: number): void {
    this.signals.get(ino)?.notify();
  }
}

const sameOwner = (a: Lock, b: Lock): boolean => a.session === b.session && a.owner === b.owner && a.flock === b.flock;

function conflicts(held: Lock, wanted: Lock): boolean {
  if (held.flock !== wanted.flock || sameOwner(held, wanted)) return false;
  return (held.exclusive || wanted.exclusive) && overlaps(held, wanted);
}

/** Applies `change` to the locks of the owner of `range`, and leaves those of other owners as they are. */
function editOwnLocks(locks: readonly Lock[], range: Lock, change: (own: Lock[], range: Lock) => Lock[]): Lock[] {
  const own = locks.filter((held) => sameOwner(held, range));
  return [...locks.filter((held) => !sameOwner(held, range)), ...change(own, range)];
}

/**
 * The users of a SQLite database in WAL mode share its "-shm" file as memory, which does not work across mounts.
 * Granting the lock to a second mount would lose committed rows without any error.
 */
function refuseWalOnTwoMounts(tx: Transaction, ino: number, locks: readonly Lock[], wanted: Lock): void {
  const marksUser = ({ start, end }: Lock): boolean => start === WAL_USER_BYTE && end === WAL_USER_BYTE;
  if (!marksUser(wanted) || !getInode(tx, ino).name.endsWith('-shm')) return;
  if (locks.some((held) => marksUser(held) && held.session !== wanted.session))
    throw new FsError('ENOLCK', 'a SQLite database in WAL mode is in use on another mount; use its default journal');
}

function liveLocks(tx: Transaction, ino: number, { sessions }: Context): Lock[] {
  requireInode(tx, ino);
  return tx.get(keys.locks(ino))?.filter((held) => sessions.isLive(held.session)) ?? [];
}

function putLocks(tx: Transaction, ino: number, locks: Lock[], { lockWaits, sessions }: Context): null {
  // This drops the locks of expired sessions. If one was exclusive, its holder may still have writes in flight, so the
  // next holder must first fence the objects with a new generation.
  if (tx.get(keys.locks(ino))?.some((held) => held.exclusive && !sessions.isLive(held.session))) {
    const inode = getFile(tx, ino);
    updateFile(tx, inode, { generation: inode.file.generation + 1, fenceDue: true });
  }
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
    const conflict = locks.find((held) => conflicts(held, wanted)) ?? null;
    if (!take) return conflict;
    refuseWalOnTwoMounts(tx, ino, locks, wanted);
    if (!conflict) return putLocks(tx, ino, editOwnLocks(locks, wanted, addLock), context);
    // As on a local disk, converting an `flock` first releases the old lock, so that two upgrades do not deadlock.
    const rest = wanted.flock ? editOwnLocks(locks, wanted, removeRange) : locks;
    if (rest.length < locks.length) putLocks(tx, ino, rest, context);
    return conflict;
  },

  unlock(tx, { ino, lock }, context) {
    const range = { session: context.session, ...lock };
    return putLocks(tx, ino, editOwnLocks(liveLocks(tx, ino, context), range, removeRange), context);
  },

  ownLocks: (tx, { ino }, context) => liveLocks(tx, ino, context).filter(({ session }) => session === context.session),
};
