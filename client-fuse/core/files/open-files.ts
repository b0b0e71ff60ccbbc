// This folder holds the state of open files. A `Handle` (handle.ts) is the result of one open, and is what the drivers
// read and write through. All the handles of a file share one `OpenFile` (open-file.ts), which holds the write-behind
// queue, the dirty attributes and the locks. Consistency is close-to-open: a close flushes, and an open takes the
// file's state from the metadata server, or from the cache under a lease. The transfers themselves are in ../io.
import { hasMultipleCopies } from '../../../policy/layout/file-layout.js';
import { clamp } from '../../../policy/numbers.js';
import type { clientCalls } from '../../../wire/calls/cluster.js';
import type { Opened } from '../../../wire/calls/metadata.js';
import type { Args } from '../../../wire/calls/table.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import type { Found } from '../cache/metadata.js';
import { ROOT_UID } from '../io/file-io.js';
import { PlacedFile, type ClientContext } from '../io/placed-file.js';
import { LayoutLearner } from '../migration/learner.js';
import { SpaceManager } from '../migration/space.js';
import { Handle, type OpenOptions } from './handle.js';
import { OpenFile } from './open-file.js';
import { ReadAheadUsage } from './read-ahead.js';
import { WriteBudget } from './write-budget.js';

const WRITE_BEHIND_BYTES_PER_SERVER = 8 << 20;
const MIN_WRITE_BEHIND_BYTES = 64 << 20;
const MAX_WRITE_BEHIND_BYTES = 128 << 20;

/**
 * The budget grows with the number of data servers. Streams that are in step all write to the same few servers, unless
 * they may run a whole round of stripes ahead.
 */
function writeBehindBytes(dataServers: number): number {
  return clamp(WRITE_BEHIND_BYTES_PER_SERVER * dataServers, MIN_WRITE_BEHIND_BYTES, MAX_WRITE_BEHIND_BYTES);
}

/** A file that has been opened by its name. */
export interface OpenedFile {
  found: Found;
  handle: Handle;
}

/** The files that this client has open. */
export class OpenFiles {
  readonly space: SpaceManager;
  private readonly files = new Map<number, OpenFile>();
  private readonly writeBudget = new WriteBudget(() =>
    writeBehindBytes(this.context.session.link.view.dataServers.length),
  );
  private readonly readAheadUsage = new ReadAheadUsage();
  private readonly learner: LayoutLearner;

  constructor(private readonly context: ClientContext) {
    this.space = new SpaceManager(context);
    this.learner = new LayoutLearner(context, (ino, work) => this.withPlaced(ino, work));
  }

  get count(): number {
    return this.files.size;
  }

  get(ino: number): OpenFile | undefined {
    return this.files.get(ino);
  }

  listOpen(): number[] {
    return [...this.files.keys()];
  }

  /** Opens the file without a call, if a lease makes that safe. */
  openCached(ino: number, options: OpenOptions): Handle | undefined {
    const { cache } = this.context;
    const open = this.files.get(ino);
    const known = cache.inodes.get(ino);
    const current = cache.attr(ino)?.attr;
    if (!known?.file || !current || current.nlink === 0) return undefined;
    const { attr, file, requestedAtMs } = known;
    const learner = file.inline ? null : known.learner;
    if (learner === undefined || open?.dirtyAttrs.predates(file.trimSeq)) return undefined;
    // The server lists the writers of a file with several copies, and makes a writer's lease exclusive.
    const isReadyToWrite =
      !hasMultipleCopies(file.layout) && (options.truncates === true || cache.exclusiveMs(ino) > 0);
    return !options.write || isReadyToWrite ? this.attach({ attr, file, learner }, requestedAtMs, options) : undefined;
  }

  /** The handle sees everything that other clients have written and closed. */
  async open(ino: number, options: OpenOptions, caller?: Cancellable): Promise<Handle> {
    const cached = this.openCached(ino, options);
    if (cached) return cached;
    const { session, cache } = this.context;
    const { write } = options;
    const requestedAtMs = performance.now();
    const alreadyOpen = options.justFound === true || this.files.has(ino);
    const opened = await session.call('open', { ino, write, alreadyOpen, exclusive: write }, caller);
    cache.inodes.update(opened.attr, requestedAtMs, opened.file).learner = opened.learner;
    const handle = this.attach(opened, requestedAtMs, options);
    const { file } = handle;
    if (file.dirtyAttrs.predates(file.placed.state.trimSeq)) await file.flush();
    return handle;
  }

  /** Makes a handle for a file that the metadata server has just opened or created. */
  attach(opened: Opened & { learner: number | null }, requestedAtMs: number, options: OpenOptions): Handle {
    let file = this.files.get(opened.attr.ino);
    if (!file) {
      file = new OpenFile(new PlacedFile(this.context, opened, requestedAtMs), this.writeBudget, this.space);
      this.files.set(opened.attr.ino, file);
    }
    file.placed.update(opened, requestedAtMs);
    file.handles++;
    if (options.write) {
      file.writers++;
      file.placed.writing = true;
    }
    const handle = new Handle(file, options, this.readAheadUsage, this.release);
    if (opened.learner !== null) this.learner.startRecording(handle, opened.learner);
    return handle;
  }

  /** Keeps the file open while `work` runs. */
  async withOpen<T>(ino: number, write: boolean, work: (file: OpenFile) => Promise<T>): Promise<T> {
    const handle = await this.open(ino, { uid: ROOT_UID, write });
    try {
      return await work(handle.file);
    } finally {
      await handle.release();
    }
  }

  /** Like `withOpen`, for work on the file's objects that does not count as writing, such as a check or a migration. */
  withPlaced<T>(ino: number, work: (file: PlacedFile) => Promise<T>): Promise<T> {
    return this.withOpen(ino, /* write */ false, ({ placed }) => work(placed));
  }

  /**
   * Returns the inode numbers of those files that are open here. Where a generation is given, a file counts only if
   * this client still has an earlier one, and the client then fetches the new layout.
   */
  filterOpen(candidates: Args<typeof clientCalls, 'whichOpen'>): number[] {
    const inUse: number[] = [];
    for (const { ino, generation } of candidates) {
      const placed = this.files.get(ino)?.placed;
      if (!placed) continue;
      if (generation !== null) {
        if (placed.state.generation >= generation) continue;
        placed.revalidate().catch(() => {
          // The file is reported as in use, so the metadata server keeps its old objects and calls again.
        });
      }
      inUse.push(ino);
    }
    return inUse;
  }

  expireLocks(): void {
    for (const file of this.files.values()) file.locks.expire();
  }

  /** Resolves when all writes so far have reached the servers, or have failed. */
  async flushAll(): Promise<void> {
    const flushes = [...this.files.values()].map((file) => file.flush());
    await Promise.all(flushes.filter((flush) => flush !== undefined));
  }

  async close(): Promise<void> {
    await this.flushAll();
    await this.learner.close();
    await Promise.all([...this.files.values()].map((file) => this.closeWriter(file)));
  }

  private readonly release = async (handle: Handle): Promise<void> => {
    const { file, options } = handle;
    await file.locks.releaseForHandle(handle, file.flushLazily());
    if (options.write) {
      file.writers--;
      if (file.writers === 0) await this.closeWriter(file);
    }
    file.handles--;
    if (file.handles === 0) this.files.delete(handle.ino);
    this.learner.stopRecording(handle);
  };

  /**
   * Takes this client off the file's list of writers. After a failed write the copies may differ, so the client stays
   * on the list. The keeper then makes the copies equal once the session has ended.
   */
  private async closeWriter({ placed, failure }: OpenFile): Promise<void> {
    const { session } = this.context;
    placed.writing = false;
    if (failure || !placed.state.writers.includes(session.name)) return;
    await session.call('closeWriter', { ino: placed.ino }).catch(() => {
      // Staying on the list only costs a comparison of the copies later.
    });
  }
}
