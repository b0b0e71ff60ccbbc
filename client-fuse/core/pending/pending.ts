// This folder holds the changes that the client has made by itself, under exclusive leases, and has yet to commit.
//
// By default those are only new files, each of which is committed when it is closed. With `mount --deferred` they are
// all changes of names, and go through a queue (log.ts). local-names.ts makes the changes, overlay.ts shows their
// effects meanwhile, and this file makes sure that the servers have them before any call that could tell.
import { FsError, messageOf } from '../../../base/errno.js';
import type { Log } from '../../../base/log.js';
import type { BatchableCalls, BatchedChange } from '../../../wire/calls/metadata.js';
import type { Args, Result } from '../../../wire/calls/table.js';
import type { Session } from '../session.js';
import type { ChangeLog } from './log.js';

/** A change is delayed only under a lease that lasts this long yet. Using a lease extends it well before it ends. */
export const MIN_LEASE_MS = 500;
/** A new file that stays open is committed after this long. */
const CREATION_DELAY_MS = 80;

/** A new file that the servers do not have yet. */
export interface UncommittedFile {
  /** The file and its directory. */
  inos: readonly number[];
  madeAtMs: number;
  /** Sends the file's creation unless that has been done. Resolves when it has ended, and never rejects. */
  commit(): Promise<unknown>;
}

/** Sends the changes that have been delayed, and keeps other calls from overtaking them. */
export class PendingChanges {
  /** By the inode numbers of the files and of their directories. */
  private readonly files = new Map<number, Set<UncommittedFile>>();
  /** The first change that has failed after its call had returned, and that no sync has reported yet. */
  private lost: FsError | undefined;
  /** One timer serves all the files, since most are closed long before it fires. */
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly session: Session,
    private readonly logger: Log,
    /** Only a client that defers changes has a log. */
    readonly log: ChangeLog | undefined,
  ) {}

  addFile(file: UncommittedFile): void {
    for (const ino of file.inos) this.files.set(ino, (this.files.get(ino) ?? new Set()).add(file));
    this.timer ??= setTimeout(() => this.commitOldFiles(), CREATION_DELAY_MS);
  }

  removeFile(file: UncommittedFile): void {
    for (const ino of file.inos) {
      const files = this.files.get(ino);
      files?.delete(file);
      if (files?.size === 0) this.files.delete(ino);
    }
  }

  /** Sends a change without waiting for others that are pending. `inos` are the inodes that it concerns. */
  send<N extends keyof BatchableCalls>(
    name: N,
    args: Omit<Args<BatchableCalls, N>, 'once'>,
    inos: readonly number[],
  ): Promise<Result<BatchableCalls, N>> {
    const change = { name, args } as unknown as BatchedChange;
    const sent = this.log?.add(change, inos) ?? this.session.sendOnce(change.name, change.args);
    return sent as Promise<Result<BatchableCalls, N>>;
  }

  /** Starts to commit the inode if it is a new file, or the new files in it if it is a directory. */
  commitFiles(ino: number): Promise<unknown> | undefined {
    const files = this.files.get(ino);
    return files && Promise.all([...files].map((file) => file.commit()));
  }

  /** Resolves when the pending changes that concern the inode have ended. Returns undefined if there are none. */
  settle(ino: number): Promise<unknown> | undefined {
    const files = this.commitFiles(ino);
    const queued = this.log?.settle(ino);
    return files && queued ? Promise.all([files, queued]) : (files ?? queued);
  }

  async settleAll(): Promise<void> {
    await Promise.all([...[...this.files.keys()].flatMap((ino) => this.commitFiles(ino) ?? []), this.log?.settle()]);
  }

  /** Records the failure of a change whose call has already returned. */
  recordLost(what: string, error: unknown): void {
    this.logger.error({ change: what, reason: messageOf(error) }, 'a deferred change failed');
    this.lost ??= new FsError('EIO', `a deferred change failed: ${what}: ${messageOf(error)}`);
  }

  /** Commits all that is deferred. Fails if a deferred change has failed since this was last called. */
  async flushDeferred(): Promise<void> {
    if (!this.log) return;
    await this.settleAll();
    const { lost } = this;
    this.lost = undefined;
    if (lost) throw lost;
  }

  private commitOldFiles(): void {
    const nowMs = performance.now();
    let nextMs = Infinity;
    for (const file of new Set([...this.files.values()].flatMap((files) => [...files]))) {
      const leftMs = file.madeAtMs + CREATION_DELAY_MS - nowMs;
      if (leftMs <= 0) void file.commit();
      else nextMs = Math.min(nextMs, leftMs);
    }
    this.timer = nextMs < Infinity ? setTimeout(() => this.commitOldFiles(), nextMs) : undefined;
  }
}
