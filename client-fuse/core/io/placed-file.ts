import { codeOf, FsError } from '../../../base/errno.js';
import type { Log } from '../../../base/log.js';
import { settleAll } from '../../../base/timing.js';
import { objectLengths, type StoredObject } from '../../../policy/file-layout.js';
import type { ObjectAccess, ObjectStatus } from '../../../wire/calls/data.js';
import type { Opened, Usage } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import type { AttributeCache } from '../attribute-cache.js';
import type { Session } from '../session.js';
import { goodCopySets, onEveryCopy } from './copies.js';
import type { DataServers } from './servers.js';
import { WriteStamper } from './write-stamper.js';

/** A layout is used for at most this long without asking, so that a copy that has become stale is soon left. */
const TRUSTED_MS = 1000;

export interface ClientContext {
  session: Session;
  servers: DataServers;
  attributes: AttributeCache;
  log: Log;
}

export function usageOf(id: number, { allocatedBytes, written, version }: ObjectStatus): Usage[number] {
  return { id, allocatedBytes, written, version };
}

/** What this client knows of where one file's data is, and the loop that repeats a transfer when that has changed. */
export class PlacedFile {
  attr: Attr;
  state: FileState;
  /** The version of the attributes that has shown the last change by another client, for all we know. */
  foreignVersion: number;
  /** Whether the metadata server is to list this client as a writer. */
  writing = false;
  /** Set when a power cut has taken writes that were not synced yet. */
  onPowerLoss: (error: FsError) => void = () => {};
  readonly stamper = new WriteStamper(
    () => this.attr,
    () => this.parts.session.link.view.clusterEpoch,
  );
  private usage = new Map<number, ObjectStatus>();
  /** Objects that this client has stored data in. `powerLossCount` is their count of power losses while that is not synced. */
  private readonly ownWrites = new Map<number, { version: number; powerLossCount: number | undefined }>();
  private refreshing: Promise<void> | undefined;
  private truncating: Promise<void> | undefined;

  constructor(
    readonly parts: ClientContext,
    { attr, file }: Opened,
    private askedAtMs: number,
  ) {
    this.attr = attr;
    this.state = file;
    this.foreignVersion = attr.version;
  }

  get session(): Session {
    return this.parts.session;
  }

  get ino(): number {
    return this.attr.ino;
  }

  get needsRevalidation(): boolean {
    return performance.now() - this.askedAtMs > TRUSTED_MS;
  }

  /** Whether a file that had data has spread to an object which the metadata server does not know to exist. */
  get hasUnreportedObjects(): boolean {
    const { objects } = this.state.layout;
    return objects.some(({ written }) => written) && objects.some(({ id, written }) => !written && this.usage.has(id));
  }

  /** Some other reply has shown this version of the attributes. */
  invalidateIfOlder({ version }: Attr): void {
    if (version > this.attr.version) this.askedAtMs = -Infinity;
  }

  /** `ownChanges` is the number of versions that the call itself has made. */
  update({ attr, file }: Opened, askedAtMs: number, ownChanges = 0): void {
    this.parts.attributes.update(attr, askedAtMs);
    if (attr.version < this.attr.version && askedAtMs < this.askedAtMs + TRUSTED_MS) return;
    if (attr.version !== this.attr.version + ownChanges) this.foreignVersion = attr.version;
    this.attr = attr;
    this.state = file;
    this.askedAtMs = askedAtMs;
  }

  /** Adopts the answer to `ask`. */
  async updateFrom(ask: (session: Session, ino: number) => Promise<Opened>, ownChanges = 0): Promise<void> {
    const askedAtMs = performance.now();
    this.update(await ask(this.parts.session, this.ino), askedAtMs, ownChanges);
  }

  refresh(caller?: Cancellable): Promise<void> {
    return this.updateFrom((session, ino) =>
      session.call('open', { ino, write: this.writing, alreadyOpen: true }, caller),
    );
  }

  /** Like `refresh`, but content with one that is under way. */
  revalidate(): Promise<void> {
    return (this.refreshing ??= this.refresh().finally(() => (this.refreshing = undefined)));
  }

  /** Runs `transfer` until it has worked on a layout that is still in force. It must be safe to repeat. */
  withLayoutRetry<T>(transfer: (state: FileState) => Promise<T>, caller?: Cancellable): Promise<T> {
    return this.parts.session.link.retry(
      async () => {
        if (this.needsRevalidation) await this.revalidate();
        const { generation } = this.state;
        try {
          while (this.state.trimTo !== null)
            await (this.truncating ??= this.truncateObjects().finally(() => (this.truncating = undefined)));
          return await transfer(this.state);
        } catch (error) {
          if (codeOf(error) !== 'ESTALE') throw error;
          await this.updateFrom((session, ino) => session.call('unblock', { ino, generation }, caller));
          throw new FsError('ERETRY', 'a migration holds the file');
        }
      },
      caller,
      this.ino,
    );
  }

  accessTo(
    { id, written, version }: StoredObject,
    { generation }: FileState,
    uid: number,
    hasOtherCopy: boolean,
  ): ObjectAccess {
    const own = this.ownWrites.get(id);
    const minVersion = Math.max(version, own?.version ?? 0);
    return {
      ino: this.attr.ino,
      object: id,
      generation,
      uid,
      mustExist: written || own !== undefined,
      minVersion,
      hasOtherCopy,
    };
  }

  /** Takes note of a server's answer to a change, or to a sync. */
  recordReply({ id }: StoredObject, answer: ObjectStatus, synced = false): void {
    const { written, version, powerLossCount } = answer;
    const own = this.ownWrites.get(id);
    if (powerLossCount > (own?.powerLossCount ?? powerLossCount))
      this.onPowerLoss(new FsError('EIO', 'a data server lost power before writes were synced'));
    if (synced && !own) return;
    if (written)
      this.ownWrites.set(id, {
        version: Math.max(version, own?.version ?? 0),
        powerLossCount: synced ? undefined : powerLossCount,
      });
    if (!synced) this.usage.set(id, answer);
  }

  /** What the servers have last said of the objects, for the metadata server. */
  takeUsage(): Usage {
    const usage = [...this.usage].map(([id, stored]) => usageOf(id, stored));
    this.usage = new Map();
    this.stamper.endVersion();
    return usage;
  }

  /** Completes a truncation, which may be one that a client has left behind when it died. */
  private async truncateObjects(): Promise<void> {
    const { state } = this;
    const { layout, trimSeq, trimTo } = state;
    const lengths = objectLengths(layout, trimTo ?? 0);
    const evidence = this.stamper.forChange(state, trimTo ?? 0);
    const trim = (copy: StoredObject, access: ObjectAccess): Promise<ObjectStatus> =>
      this.parts.servers.call(copy.server, 'truncate', {
        ...access,
        ...evidence(copy),
        length: lengths.get(copy) ?? 0,
      });
    await settleAll(goodCopySets(layout).map((copies) => onEveryCopy(this, state, copies, 0, trim)));
    const usage = this.takeUsage();
    await this.updateFrom((session, ino) => session.call('recordTruncate', { ino, seq: trimSeq, usage }));
  }
}
