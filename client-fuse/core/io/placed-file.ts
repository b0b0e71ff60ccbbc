// This folder transfers a file's data between the client and the data servers.
//
// A file's layout divides its bytes into stripes, and each stripe is kept in one object for each of its copies. The
// client caches the layout in a `PlacedFile`. Every request carries the layout's generation, and an object that a
// migration has fenced refuses older generations with ESTALE. `PlacedFile.withLayoutRetry` then fetches the new layout
// and retries, so the transfers themselves (read.ts, write.ts) make a single attempt. copies.ts handles the failure
// of a copy, and servers.ts sends the requests. An inline file has no objects, and gets them when a transfer needs them.
import { codeOf, FsError, messageOf } from '../../../base/errno.js';
import type { Log } from '../../../base/log.js';
import type { Receiver } from '../../../base/timing.js';
import { hasMultipleCopies, type StoredObject } from '../../../policy/layout/file-layout.js';
import { SHARED } from '../../../policy/leases/protocol.js';
import type { ObjectAccess, ObjectStatus } from '../../../wire/calls/data.js';
import type { Opened, Usage } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { isIntact } from '../../../wire/model/contents.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import type { MetadataCache } from '../cache/metadata.js';
import type { Prefetcher } from '../cache/prefetch.js';
import type { PendingChanges } from '../pending/pending.js';
import type { Session } from '../session.js';
import type { FileIo, RequestKind } from './file-io.js';
import { readBlocks, startRead, type ReadOptions } from './read.js';
import type { DataServers } from './servers.js';
import { WriteStamper } from './write-stamper.js';
import { truncateObjects } from './write.js';

/** Without a lease, a layout is revalidated after this long, so that the client soon stops using a stale copy. */
const LAYOUT_TTL_MS = 1000;

/** The services that all the files of one client share. */
export interface ClientContext {
  session: Session;
  servers: DataServers;
  cache: MetadataCache;
  prefetcher: Prefetcher;
  pending: PendingChanges;
  /** Gives an inline file its objects. */
  spill: (file: PlacedFile) => Promise<void>;
  log: Log;
}

interface UpdateOptions {
  /** By how much the call itself raises the inode's version. Any other difference is another client's change. */
  ownChanges?: number;
}

/** A first attempt of a transfer that was made outside the retry loop. */
export interface FailedAttempt {
  error: unknown;
  generation: number;
  startMs: number;
}

/** What this client knows about an object that it has written to. */
interface OwnWrites {
  version: number;
  /** The object's count of power losses at the last write. It is undefined once the writes have been synced. */
  powerLossCount: number | undefined;
}

export function usageOf(id: number, { allocatedBytes, written, version }: ObjectStatus): Usage[number] {
  return { id, allocatedBytes, written, version };
}

/** One file's attributes and layout as this client last saw them, and the retry loop that keeps them current. */
export class PlacedFile implements FileIo {
  attr: Attr;
  state: FileState;
  /** The inode's version when this client last saw a change that may have been another client's. */
  foreignVersion: number;
  /** Whether the metadata server should list this client among the file's writers. */
  writing = false;
  /** Is called when a data server has lost power while it held writes of this client that were not synced. */
  onPowerLoss: ((error: FsError) => void) | undefined;
  readonly session: Session;
  readonly servers: DataServers;
  readonly stamper = new WriteStamper(
    () => this.attr,
    () => this.session.link.view.clusterEpoch,
  );
  /** The latest status of each object that has changed since `takeUsage`, by object id. */
  private usage = new Map<number, ObjectStatus>();
  /** By object id. */
  private readonly ownWrites = new Map<number, OwnWrites>();
  private refreshing: Promise<void> | undefined;
  private truncating: Promise<void> | undefined;
  private spilling: Promise<void> | undefined;

  constructor(
    readonly context: ClientContext,
    { attr, file }: Opened,
    /** When the request that returned `attr` and `state` was sent. */
    private requestedAtMs: number,
  ) {
    this.session = context.session;
    this.servers = context.servers;
    this.attr = attr;
    this.state = file;
    this.foreignVersion = attr.version;
  }

  get ino(): number {
    return this.attr.ino;
  }

  get needsRevalidation(): boolean {
    // The kernel may have been given the newer size, and would take a read that ends earlier for a truncation.
    const isBehind = (this.context.cache.inodes.get(this.ino)?.attr.version ?? 0) > this.attr.version;
    return (isBehind || performance.now() - this.requestedAtMs > LAYOUT_TTL_MS) && !this.isCurrent;
  }

  /** Whether a transfer can start on `state` at once. */
  get isReady(): boolean {
    return !this.state.inline && this.state.trimTo === null && !this.needsRevalidation;
  }

  /** Whether a lease makes sure that the metadata server has nothing to add to `attr` and `state`. */
  get isCurrent(): boolean {
    const { attr, state } = this;
    const mustRegister = this.writing && hasMultipleCopies(state.layout) && !state.writers.includes(this.session.name);
    return !mustRegister && this.context.cache.validMs(attr.ino, SHARED, attr.version) > 0;
  }

  /**
   * Whether the file already had data, and has since grown into an object that the metadata server has no record of.
   */
  get hasUnreportedObjects(): boolean {
    const { objects } = this.state.layout;
    return objects.some(({ written }) => written) && objects.some(({ id, written }) => !written && this.usage.has(id));
  }

  /** Forces a revalidation, because another client is changing the file. */
  expire(): void {
    this.requestedAtMs = -Infinity;
  }

  /** Takes the attributes after a change by this client that has left the file's state alone. */
  followAttr(attr: Attr): void {
    if (attr.version === this.attr.version + 1) this.attr = attr;
    else if (attr.version > this.attr.version) this.expire();
  }

  /** Replaces the cached attributes and state with those from a reply. */
  update({ attr, file }: Opened, requestedAtMs: number, { ownChanges = 0 }: UpdateOptions = {}): void {
    this.context.cache.inodes.update(attr, requestedAtMs, file);
    // A lower version is a reply that was overtaken, unless its request is much newer: a power loss rolls versions
    // back.
    if (attr.version < this.attr.version && requestedAtMs < this.requestedAtMs + LAYOUT_TTL_MS) return;
    if (attr.version !== this.attr.version + ownChanges) this.foreignVersion = attr.version;
    this.attr = attr;
    this.state = file;
    this.requestedAtMs = requestedAtMs;
  }

  /** Makes a call to the metadata server, and updates the cached attributes and state from its reply. */
  async updateFrom(call: (session: Session, ino: number) => Promise<Opened>, options?: UpdateOptions): Promise<void> {
    const requestedAtMs = performance.now();
    this.update(await call(this.session, this.ino), requestedAtMs, options);
  }

  /** Fetches the current attributes and state, unless they are known. */
  async refresh(caller?: Cancellable): Promise<void> {
    if (this.isCurrent) return;
    await this.updateFrom((session, ino) =>
      session.call('open', { ino, write: this.writing, alreadyOpen: true, exclusive: false }, caller),
    );
  }

  /** Returns the contents of an inline file, if the cache has them. They may be shorter than the file. */
  cachedContents(): Buffer | undefined {
    return this.state.inline ? this.context.cache.inodes.contentsOf(this.attr) : undefined;
  }

  /** Like `cachedContents`, but fetches them. Returns undefined if the file is no longer inline. */
  async readContents({ prefetch }: { prefetch: boolean }, caller?: Cancellable): Promise<Buffer | undefined> {
    const { prefetcher } = this.context;
    if (prefetch) await prefetcher.fetchOf(this.ino);
    const cached = this.cachedContents();
    if (cached || !this.state.inline) return cached;
    const requestedAtMs = performance.now();
    const { attr, file, contents } = await prefetcher.fetch(this.ino, { forContents: prefetch }, caller);
    if (file) this.update({ attr, file }, requestedAtMs);
    if (!this.state.inline) return undefined;
    const data = this.cachedContents() ?? (contents && isIntact(contents) ? contents.data : undefined);
    if (!data) throw new FsError('EBADMSG', "the file's contents in the store fail their checksums");
    return data;
  }

  /** Like `refresh`, but joins a revalidation that is already under way. */
  revalidate(): Promise<void> {
    this.refreshing ??= this.refresh().finally(() => {
      this.refreshing = undefined;
    });
    return this.refreshing;
  }

  /**
   * Runs `transfer` on the current layout, after spilling an inline file and completing any pending truncation. It is
   * retried while a server is unreachable and when the layout changes, so it must be idempotent. If a first attempt
   * has `failed` already, its error is handled as if that had been made here.
   */
  withLayoutRetry<T>(
    transfer: (state: FileState) => Promise<T>,
    caller?: Cancellable,
    failed?: FailedAttempt,
  ): Promise<T> {
    const unblockOrThrow = async (error: unknown, generation: number): Promise<never> => {
      if (codeOf(error) !== 'ESTALE') throw error;
      // An object is fenced. `unblock` returns the new layout, or lifts the fence if its migration has stopped.
      await this.updateFrom((session, ino) => session.call('unblock', { ino, generation }, caller));
      throw new FsError('ERETRY', 'a migration is blocking the file');
    };
    const attempt = async (retried: boolean): Promise<T> => {
      if (failed && !retried) return unblockOrThrow(failed.error, failed.generation);
      if (this.needsRevalidation) await this.revalidate();
      while (this.state.inline) {
        this.spilling ??= this.context.spill(this).finally(() => {
          this.spilling = undefined;
        });
        await this.spilling;
      }
      const { generation } = this.state;
      try {
        while (this.state.trimTo !== null) {
          this.truncating ??= this.applyTruncate(this.state.trimTo).finally(() => {
            this.truncating = undefined;
          });
          await this.truncating;
        }
        return await transfer(this.state);
      } catch (error) {
        return unblockOrThrow(error, generation);
      }
    };
    return this.session.link.retry(attempt, caller, this.ino, failed?.startMs);
  }

  /** Fills `into` with whole blocks, with all the retries of `withLayoutRetry`. */
  read(offset: number, into: Buffer, options: ReadOptions, caller?: Cancellable): Promise<unknown> {
    const withRetries = (failed?: FailedAttempt): Promise<unknown> =>
      this.withLayoutRetry((state) => readBlocks(this, state, offset, into, options), caller, failed);
    if (!this.isReady || caller?.cancelled) return withRetries();
    const { state } = this;
    const startMs = performance.now();
    return new Promise((resolve) => {
      const reject = (error: unknown): void => resolve(withRetries({ error, generation: state.generation, startMs }));
      startRead(this, state, offset, into, options, { resolve, reject } satisfies Receiver<void>);
    });
  }

  /** Completes any pending truncation, and returns the state after it. */
  finishTruncate(caller?: Cancellable): Promise<FileState> {
    return this.withLayoutRetry((state) => Promise.resolve(state), caller);
  }

  accessTo(
    { id, written, version }: StoredObject,
    { generation }: FileState,
    uid: number,
    hasOtherCopy = false,
  ): ObjectAccess {
    const own = this.ownWrites.get(id);
    return {
      ino: this.attr.ino,
      object: id,
      generation,
      uid,
      mustExist: written || own !== undefined,
      minVersion: own ? Math.max(version, own.version) : version,
      hasOtherCopy,
    };
  }

  recordReply({ id }: StoredObject, reply: ObjectStatus, kind: RequestKind): void {
    const { written, version, powerLossCount } = reply;
    const own = this.ownWrites.get(id);
    if (own?.powerLossCount !== undefined && powerLossCount > own.powerLossCount)
      this.onPowerLoss?.(new FsError('EIO', 'a data server lost power before writes were synced'));
    const synced = kind === 'sync';
    if (synced && !own) return;
    if (written) {
      this.ownWrites.set(id, {
        version: own ? Math.max(version, own.version) : version,
        powerLossCount: synced ? undefined : powerLossCount,
      });
    }
    if (!synced) this.usage.set(id, reply);
  }

  async markStale(copy: StoredObject, { generation }: FileState, error: unknown): Promise<void> {
    if (this.state.generation !== generation) return;
    const damaged = codeOf(error) !== 'ERETRY';
    await this.updateFrom((session, ino) => session.call('markStale', { ino, generation, object: copy.id, damaged }));
    if (damaged) this.logError(error, 'a copy is damaged; the other is used');
  }

  logError(error: unknown, message: string): void {
    const { ino } = this;
    const { log } = this.context;
    void this.session.pathOf(ino).then((path) => log.error({ path, ino, reason: messageOf(error) }, message));
  }

  /**
   * Returns the status of the objects that have changed since the last call. The caller reports it to the metadata
   * server.
   */
  takeUsage(): Usage {
    const usage = [...this.usage].map(([id, status]) => usageOf(id, status));
    this.usage = new Map();
    this.stamper.endVersion();
    return usage;
  }

  /** Applies the truncation that the metadata server has recorded. The client that began it may have died. */
  private async applyTruncate(size: number): Promise<void> {
    const { state } = this;
    await truncateObjects(this, state, size);
    const usage = this.takeUsage();
    await this.updateFrom((session, ino) => session.call('recordTruncate', { ino, seq: state.trimSeq, usage }));
  }
}
