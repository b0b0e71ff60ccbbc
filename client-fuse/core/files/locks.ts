import type { LockRequest } from '../../../wire/calls/metadata.js';
import type { Abandonable } from '../../../wire/cluster-link.js';
import { FsError } from '../../../wire/errno.js';
import { MAX_FILE_BYTES, type Lock } from '../../../wire/model/inode.js';
import type { Session } from '../session.js';

type Owner = Pick<LockRequest, 'owner' | 'flock'>;

const keyOf = ({ owner, flock }: Owner): string => `${flock ? 'f' : 'p'}${owner}`;

/** This client's locks on one file. The metadata server keeps the ranges; we only remember who may hold some. */
export class FileLocks {
  /** Counts the times that locks were lost with the lease. */
  losses = 0;
  /** With the handles through which each has locked. */
  private readonly owners = new Map<string, Owner & { through: Set<object> }>();

  constructor(
    private readonly session: Session,
    private readonly ino: number,
  ) {}

  test(lock: LockRequest, caller?: Abandonable): Promise<Lock | null> {
    return this.session.call('lock', { ino: this.ino, lock, take: false, wait: false }, caller);
  }

  /** Fails with EAGAIN if another has the lock, unless it is to `wait`. */
  async take(lock: LockRequest, wait: boolean, handle: object, caller?: Abandonable): Promise<void> {
    const { session, ino } = this;
    for (;;) {
      const through = this.owners.get(keyOf(lock))?.through ?? new Set();
      this.owners.set(keyOf(lock), { owner: lock.owner, flock: lock.flock, through: through.add(handle) });
      if (!(await session.call('lock', { ino, lock, take: true, wait: false }, caller))) return;
      if (!wait) throw new FsError('EAGAIN');
      // Waiting takes nothing, so a caller that gives up leaves no lock behind.
      while (!caller?.abandoned && (await session.call('lock', { ino, lock, take: false, wait: true }, caller)));
      if (caller?.abandoned) throw new FsError('EINTR');
    }
  }

  async release(lock: LockRequest): Promise<void> {
    if (!this.owners.has(keyOf(lock))) return;
    if (lock.start === 0 && lock.end === MAX_FILE_BYTES) this.owners.delete(keyOf(lock));
    await this.session.call('unlock', { ino: this.ino, lock });
  }

  releaseOwner({ owner, flock }: Owner): Promise<void> | undefined {
    if (!this.owners.has(keyOf({ owner, flock }))) return undefined;
    return this.release({ owner, flock, exclusive: false, start: 0, end: MAX_FILE_BYTES, pid: 0 });
  }

  /** `flock` and open-file-description locks end with their handle. */
  async releaseThrough(handle: object): Promise<void> {
    for (const owner of this.owners.values()) if (owner.through.has(handle)) await this.releaseOwner(owner);
  }

  lapse(): void {
    if (this.owners.size > 0) this.losses++;
  }
}
