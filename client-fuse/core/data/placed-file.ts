import { objectLengths, type StoredObject } from '../../../policy/file-layout.js';
import type { Log } from '../../../wire/base/log.js';
import { settleAll } from '../../../wire/base/timing.js';
import type { ObjectAccess, Stored } from '../../../wire/calls/data.js';
import type { Opened, Usage } from '../../../wire/calls/metadata.js';
import type { Abandonable } from '../../../wire/cluster-link.js';
import { codeOf, FsError } from '../../../wire/errno.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import type { AttributeCache } from '../attribute-cache.js';
import type { Session } from '../session.js';
import { copyGroups, onEveryCopy } from './copies.js';
import { EvidenceSource } from './evidence.js';
import type { DataServers } from './servers.js';

/** A layout is used for at most this long without asking, so that a copy that has become stale is soon left. */
const TRUSTED_MS = 1000;

export interface DataParts {
  session: Session;
  servers: DataServers;
  attributes: AttributeCache;
  log: Log;
}

export function usageOf(id: number, { allocatedBytes, written, version }: Stored): Usage[number] {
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
  onLoss: (error: FsError) => void = () => {};
  readonly evidence = new EvidenceSource(
    () => this.attr,
    () => this.parts.session.link.view.clusterEpoch,
  );
  private usage = new Map<number, Stored>();
  /** Objects that this client has stored data in. `cuts` is their count of power cuts while that is not synced. */
  private readonly stored = new Map<number, { version: number; cuts: number | undefined }>();
  private refreshing: Promise<void> | undefined;
  private trimming: Promise<void> | undefined;

  constructor(
    readonly parts: DataParts,
    { attr, file }: Opened,
    private askedAtMs: number,
  ) {
    this.attr = attr;
    this.state = file;
    this.foreignVersion = attr.version;
  }

  get ino(): number {
    return this.attr.ino;
  }

  get outdated(): boolean {
    return performance.now() - this.askedAtMs > TRUSTED_MS;
  }

  /** Whether a file that had data has spread to an object which the metadata server does not know to exist. */
  get hasSpread(): boolean {
    const { objects } = this.state.layout;
    return objects.some(({ written }) => written) && objects.some(({ id, written }) => !written && this.usage.has(id));
  }

  /** Some other reply has shown this version of the attributes. */
  hear({ version }: Attr): void {
    if (version > this.attr.version) this.askedAtMs = -Infinity;
  }

  /** `ownChanges` is the number of versions that the call itself has made. */
  adopt({ attr, file }: Opened, askedAtMs: number, ownChanges = 0): void {
    this.parts.attributes.note(attr, askedAtMs);
    if (attr.version < this.attr.version && askedAtMs < this.askedAtMs + TRUSTED_MS) return;
    if (attr.version !== this.attr.version + ownChanges) this.foreignVersion = attr.version;
    this.attr = attr;
    this.state = file;
    this.askedAtMs = askedAtMs;
  }

  /** Adopts the answer to `ask`. */
  async ask(ask: (session: Session, ino: number) => Promise<Opened>, ownChanges = 0): Promise<void> {
    const askedAtMs = performance.now();
    this.adopt(await ask(this.parts.session, this.ino), askedAtMs, ownChanges);
  }

  refresh(caller?: Abandonable): Promise<void> {
    return this.ask((session, ino) => session.call('open', { ino, write: this.writing, holds: true }, caller));
  }

  /** Like `refresh`, but content with one that is under way. */
  revalidate(): Promise<void> {
    return (this.refreshing ??= this.refresh().finally(() => (this.refreshing = undefined)));
  }

  /** Runs `transfer` until it has worked on a layout that is still in force. It must be safe to repeat. */
  attempt<T>(transfer: (state: FileState) => Promise<T>, caller?: Abandonable): Promise<T> {
    return this.parts.session.link.persist(
      async () => {
        if (this.outdated) await this.revalidate();
        const { generation } = this.state;
        try {
          while (this.state.trimTo !== null)
            await (this.trimming ??= this.trim().finally(() => (this.trimming = undefined)));
          return await transfer(this.state);
        } catch (error) {
          if (codeOf(error) !== 'ESTALE') throw error;
          await this.ask((session, ino) => session.call('unblock', { ino, generation }, caller));
          throw new FsError('ERETRY', 'a migration holds the file');
        }
      },
      caller,
      this.ino,
    );
  }

  access(
    { id, written, version }: StoredObject,
    { generation }: FileState,
    uid: number,
    mirrored: boolean,
  ): ObjectAccess {
    const own = this.stored.get(id);
    const minVersion = Math.max(version, own?.version ?? 0);
    return {
      ino: this.attr.ino,
      object: id,
      generation,
      uid,
      mustExist: written || own !== undefined,
      minVersion,
      mirrored,
    };
  }

  /** Takes note of a server's answer to a change, or to a sync. */
  note({ id }: StoredObject, answer: Stored, synced = false): void {
    const { written, version, cuts } = answer;
    const own = this.stored.get(id);
    if (cuts > (own?.cuts ?? cuts))
      this.onLoss(new FsError('EIO', 'a data server lost power before writes were synced'));
    if (synced && !own) return;
    if (written)
      this.stored.set(id, { version: Math.max(version, own?.version ?? 0), cuts: synced ? undefined : cuts });
    if (!synced) this.usage.set(id, answer);
  }

  /** What the servers have last said of the objects, for the metadata server. */
  takeUsage(): Usage {
    const usage = [...this.usage].map(([id, stored]) => usageOf(id, stored));
    this.usage = new Map();
    this.evidence.endVersion();
    return usage;
  }

  /** Completes a truncation, which may be one that a client has left behind when it died. */
  private async trim(): Promise<void> {
    const { state } = this;
    const { layout, trimSeq, trimTo } = state;
    const lengths = objectLengths(layout, trimTo ?? 0);
    const evidence = this.evidence.forChange(state, trimTo ?? 0);
    const trim = (copy: StoredObject, access: ObjectAccess): Promise<Stored> =>
      this.parts.servers.call(copy.server, 'trim', { ...access, ...evidence(copy), length: lengths.get(copy) ?? 0 });
    await settleAll(copyGroups(layout).map((copies) => onEveryCopy(this, state, copies, 0, trim)));
    const usage = this.takeUsage();
    await this.ask((session, ino) => session.call('trimmed', { ino, seq: trimSeq, usage }));
  }
}
