import type { clientCalls } from '../../../wire/calls/cluster.js';
import type { Opened } from '../../../wire/calls/metadata.js';
import type { Args } from '../../../wire/calls/table.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { Budget } from '../io/budget.js';
import { PlacedFile, type ClientContext } from '../io/placed-file.js';
import { LayoutLearner } from '../migration/learner.js';
import { SpaceManager } from '../migration/space.js';
import { Handle, type OpenOptions } from './handle.js';
import { OpenFile } from './open-file.js';
import { ReadAheadUsage } from './read-ahead.js';

/** Streams that are in step write to the same few servers, unless they may run a whole round ahead. */
const writeBehindBytes = (servers: number): number => Math.min(128, Math.max(64, 8 * servers)) << 20;

/** The files that this client has open. */
export class OpenFiles {
  readonly space: SpaceManager;
  private readonly files = new Map<number, OpenFile>();
  private readonly budget = new Budget(() => writeBehindBytes(this.parts.session.link.view.dataServers.length));
  private readonly streams = new ReadAheadUsage();
  private readonly learner: LayoutLearner;

  constructor(private readonly parts: ClientContext) {
    this.space = new SpaceManager(parts);
    this.learner = new LayoutLearner(parts, (ino, work) => this.withOpen(ino, false, ({ placed }) => work(placed)));
  }

  get count(): number {
    return this.files.size;
  }

  get(ino: number): OpenFile | undefined {
    return this.files.get(ino);
  }

  /** Always asks, so it sees all that other clients have closed. */
  async open(ino: number, options: OpenOptions, caller?: Cancellable): Promise<Handle> {
    const askedAtMs = performance.now();
    const opened = await this.parts.session.call(
      'open',
      { ino, write: options.write, alreadyOpen: !!options.justFound || this.files.has(ino) },
      caller,
    );
    const handle = this.attach(opened, askedAtMs, options);
    const { file } = handle;
    if (file.dirtyAttrs.predates(file.placed.state.trimSeq)) await file.flush();
    return handle;
  }

  /** For a file that the metadata server has just opened or made. */
  attach(opened: Opened & { learner: number | null }, askedAtMs: number, options: OpenOptions): Handle {
    let file = this.files.get(opened.attr.ino);
    if (!file)
      this.files.set(
        opened.attr.ino,
        (file = new OpenFile(new PlacedFile(this.parts, opened, askedAtMs), this.budget, this.space)),
      );
    file.placed.update(opened, askedAtMs);
    file.handles++;
    if (options.write) file.placed.writing = ++file.writers > 0;
    const handle = new Handle(file, options, this.streams, this.release);
    if (opened.learner !== null) this.learner.follow(handle, opened.learner);
    return handle;
  }

  /** Keeps the file open while `work` runs. */
  async withOpen<T>(ino: number, write: boolean, work: (file: OpenFile) => Promise<T>): Promise<T> {
    const handle = await this.open(ino, { uid: 0, write });
    try {
      return await work(handle.file);
    } finally {
      await handle.release();
    }
  }

  filterOpen(asked: Args<typeof clientCalls, 'whichOpen'>): number[] {
    return asked.flatMap(({ ino, generation }) => {
      const placed = this.files.get(ino)?.placed;
      if (!placed || (generation !== null && placed.state.generation >= generation)) return [];
      if (generation !== null) placed.revalidate().catch(() => {});
      return ino;
    });
  }

  expireLocks(): void {
    for (const file of this.files.values()) file.locks.expire();
  }

  /** Resolves when all writes so far are with the servers, or have failed. */
  async flushAll(): Promise<void> {
    await Promise.all([...this.files.values()].flatMap((file) => file.flush() ?? []));
  }

  async close(): Promise<void> {
    await this.flushAll();
    await this.learner.close();
    await Promise.all([...this.files.values()].map((file) => this.closeWriter(file)));
  }

  private readonly release = async (handle: Handle): Promise<void> => {
    const { file, options } = handle;
    await file.locks.releaseThrough(handle, file.flush());
    if (options.write && --file.writers === 0) await this.closeWriter(file);
    if (--file.handles === 0) this.files.delete(handle.ino);
    this.learner.leave(handle);
  };

  /** After a failed write the copies may differ. Staying listed has them made equal when this client has gone. */
  private async closeWriter({ placed, failure }: OpenFile): Promise<void> {
    const { session } = this.parts;
    placed.writing = false;
    if (!failure && placed.state.writers.includes(session.name))
      await session.call('closeWriter', { ino: placed.ino }).catch(() => {});
  }
}
