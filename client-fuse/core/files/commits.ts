import { EMPTY } from '../../../base/buffers.js';
import { codeOf, FsError, hasCode, messageOf } from '../../../base/errno.js';
import { required } from '../../../policy/assert.js';
import type { FileChanges, InlineWrite, Opened } from '../../../wire/calls/metadata.js';
import { checksumsOf } from '../../../wire/checksums.js';
import { withWrite } from '../../../wire/model/contents.js';
import type { PlacedFile } from '../io/placed-file.js';
import type { CreateArgs, Created } from '../name-replies.js';
import type { UncommittedFile } from '../pending/pending.js';
import type { DirtyAttrs } from './dirty-attrs.js';

type UnsentWrite = Omit<InlineWrite, 'checksums' | 'mtimeNs'>;

function inlineWrite({ data, offset, generation, trimSeq }: UnsentWrite, mtimeNs: bigint): InlineWrite {
  return { data, checksums: checksumsOf([data]), offset, generation, trimSeq, mtimeNs };
}

/** The creation of a file that this client has made by itself. */
export interface Creation {
  /** They are completed when they are sent. */
  args: CreateArgs;
  /** Gets the reply, unless the creation has failed. */
  onEnd(created: Created | undefined): void;
}

/**
 * Sends the metadata server what this client has delayed for one file: its creation, its attributes, and writes to its
 * inline contents. Each call carries all that is waiting, so a small new file takes only one. Calls go one at a time.
 */
export class FileCommits {
  /** While this is set, a deferred commit may wait for others to join its batch. */
  lingers = false;
  private unsent: { creation: Creation; registered: UncommittedFile } | undefined;
  /** Resolves when the creation has ended. It is set while that is under way. */
  private creating: Promise<unknown> | undefined;
  /** Resolves when the last call has ended. It is set while calls are under way. */
  private running: Promise<unknown> | undefined;
  private creationFailure: FsError | undefined;

  /** `onFailure` gets the errors of the calls that carry no write. */
  constructor(
    private readonly placed: PlacedFile,
    private readonly dirtyAttrs: DirtyAttrs,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  get hasUnsentCreation(): boolean {
    return this.unsent !== undefined;
  }

  get isRunning(): boolean {
    return this.running !== undefined;
  }

  /** Whether the file is inline, or is expected to be once it is created. */
  get expectsInline(): boolean {
    return this.unsent?.creation.args.inline ?? this.placed.state.inline;
  }

  /** Says that a program is waiting for the calls that are under way. */
  hurry(): void {
    if (this.running) this.placed.context.pending.log?.hurry();
  }

  delayCreation(creation: Creation): void {
    const commit = (): Promise<unknown> => this.commitCreation() ?? Promise.resolve();
    const registered = { inos: [this.placed.ino, creation.args.ino], madeAtMs: performance.now(), commit };
    this.placed.context.pending.addFile(registered);
    this.unsent = { creation, registered };
  }

  /** Sends the creation unless that has been done. Returns a promise, which never rejects, if it has not ended yet. */
  commitCreation(): Promise<unknown> | undefined {
    if (this.unsent) this.commit(null).catch(this.onFailure);
    return this.creating;
  }

  /** Like `commitCreation`, for a file that is about to need objects. It fails if the creation has failed. */
  async createStriped(): Promise<void> {
    if (this.unsent) this.unsent.creation.args.inline = false;
    this.hurry();
    await this.commitCreation();
    if (this.creationFailure) throw this.creationFailure;
  }

  /** Sends whatever is waiting. Returns a promise, which never rejects, unless all has been committed already. */
  flush(): Promise<unknown> | undefined {
    if (this.running) return this.running.then(() => this.sendWaiting());
    return this.sendWaiting();
  }

  /** Resolves with whether the server has stored the write. It sends at once, unless another call is under way. */
  commit(write: UnsentWrite | null): Promise<boolean> {
    const sent = this.running ? this.running.then(() => this.send(write)) : this.send(write);
    const end = (): void => {
      if (this.running === running) this.running = undefined;
    };
    // The caller gets any error through `sent`.
    const running = sent.then(end, end);
    this.running = running;
    return sent;
  }

  private sendWaiting(): Promise<unknown> | undefined {
    return this.unsent || this.dirtyAttrs.delayed ? this.commit(null).catch(this.onFailure) : undefined;
  }

  private async send(unsent: UnsentWrite | null): Promise<boolean> {
    const { placed, dirtyAttrs } = this;
    const { ino } = placed;
    const { delayed, mtimeNs } = dirtyAttrs;
    const write = unsent && inlineWrite(unsent, mtimeNs);
    const changes = write || delayed ? { write, attrs: delayed ?? null, ctimeNs: dirtyAttrs.ctimeNs } : null;
    const requestedAtMs = performance.now();
    try {
      if (this.creationFailure) throw this.creationFailure;
      let result: Opened & { stored: boolean };
      if (this.unsent) result = await this.create(this.unsent, changes, requestedAtMs);
      else if (!changes) return false;
      else {
        const { pending, cache, session } = placed.context;
        // Without the lease, the call may have to wait for another client, and must not hold up deferred changes.
        const isQueued = pending.log !== undefined && cache.exclusiveMs(ino) > 0;
        const args = { ino, changes };
        const sent = isQueued ? pending.send('commitFile', args, [ino]) : session.callOnce('commitFile', args);
        if (!this.lingers) pending.log?.hurry();
        result = await sent;
        this.record(result, write, requestedAtMs);
      }
      return result.stored;
    } finally {
      dirtyAttrs.endDelay(delayed);
    }
  }

  private create(
    { creation, registered }: NonNullable<FileCommits['unsent']>,
    changes: FileChanges | null,
    requestedAtMs: number,
  ): Promise<Opened & { stored: boolean }> {
    const { pending } = this.placed.context;
    const { args } = creation;
    args.changes = changes;
    this.unsent = undefined;
    const end = (created: Created | undefined): void => {
      creation.onEnd(created);
      pending.removeFile(registered);
      this.creating = undefined;
    };
    const created = pending.send('create', args, registered.inos).then(
      (reply) => {
        const result = { attr: reply.attr, file: required(reply.file, "a new file's state"), stored: reply.stored };
        this.record(result, changes?.write ?? null, requestedAtMs);
        end(reply);
        return result;
      },
      (error: unknown) => {
        const hasLostName = hasCode(error, 'EEXIST', 'ESTALE');
        const lostName = 'another client took the name, or removed the directory, while this one was cut off';
        this.creationFailure = hasLostName
          ? new FsError('EIO', lostName)
          : new FsError(codeOf(error), messageOf(error));
        end(undefined);
        throw this.creationFailure;
      },
    );
    this.creating = Promise.allSettled([created]);
    if (!this.lingers) pending.log?.hurry();
    return created;
  }

  /** Updates the file from a reply, and works out its new contents, so that reading them takes no call. */
  private record(result: Opened & { stored: boolean }, write: InlineWrite | null, requestedAtMs: number): void {
    const { placed } = this;
    const { inodes } = placed.context.cache;
    const { attr, stored } = result;
    if (write && stored) {
      const before = write.data.length >= attr.size ? EMPTY : inodes.contentsBefore(attr);
      if (before) inodes.setContents(attr, withWrite(before, write.offset, write.data));
    } else {
      inodes.carryContents(attr);
    }
    placed.update(result, requestedAtMs, { ownChanges: 1 });
  }
}
