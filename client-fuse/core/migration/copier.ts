import { firstBytes, skipBytes } from '../../../base/buffers.js';
import { codeOf, FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { FileLayout, Range, StoredObject } from '../../../policy/file-layout.js';
import { columnsOf, copiesOf, goodCopiesOf, spansOf, toFileOffset } from '../../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout.js';
import { largest, sum } from '../../../policy/numbers.js';
import type { ObjectHeader, ObjectStatus } from '../../../wire/calls/data.js';
import { CHANGE_UNIT_BYTES, MAX_OBJECT_BYTES } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import { CHECKSUM_BYTES, checksumListBytes, checksumsOf, ZERO_BLOCK } from '../../../wire/checksums.js';
import type { FileState, MigrationState } from '../../../wire/model/inode.js';
import { CopyError, goodCopySets, markStale } from '../io/copies.js';
import type { PlacedFile } from '../io/placed-file.js';
import { dataPool } from '../io/pool.js';
import { piecesOf, readBlocks, seek } from '../io/read.js';
import type { DataServers } from '../io/servers.js';
import type { RunningMigration } from './running-migration.js';

/** A mover's writes leave no evidence of their own: the objects take over that of their sources at the end. */
const NO_EVIDENCE = { version: 0, fileEnd: 0, degradedFrom: 0, label: null };

/** The objects of `target` that `current` does not have, and that a migration therefore fills. */
export function freshObjects(current: FileLayout, target: FileLayout): StoredObject[] {
  const old = new Set(current.objects.map(({ id }) => id));
  return target.objects.filter(({ id }) => !old.has(id));
}

/** The runs of blocks that are not all zeros. */
function runsOfData(pieces: Buffer[], checksums: Buffer): Range[] {
  const runs: Range[] = [];
  for (let at = 0, offset = 0; at < checksums.length; at += CHECKSUM_BYTES, offset += BLOCK_BYTES) {
    const zeros =
      checksums.readInt32LE(at) === 0 &&
      firstBytes(skipBytes(pieces, offset), BLOCK_BYTES).every((block) => block.equals(ZERO_BLOCK));
    const last = runs.at(-1);
    if (zeros) continue;
    if (last && last.offset + last.length === offset) last.length += BLOCK_BYTES;
    else runs.push({ offset, length: BLOCK_BYTES });
  }
  return runs;
}

/** One migration's requests to the data servers. The bytes pass through this client, since their places change. */
export class Copier {
  private readonly fresh: Set<StoredObject>;
  private readonly sources: StoredObject[];
  private readonly seen = new Map<StoredObject, number>();
  private readonly file: PlacedFile;
  private readonly state: FileState;
  private readonly source: FileState;
  private readonly move: MigrationState;
  private readonly uid: number;

  constructor(private readonly running: RunningMigration) {
    ({ file: this.file, state: this.state, sourceState: this.source, move: this.move, uid: this.uid } = running);
    this.fresh = new Set(freshObjects(this.state.layout, this.move.layout));
    this.sources = this.state.layout.objects.filter(({ stale }) => !stale);
  }

  /** No byte before this goes to a fresh object. */
  get firstOffset(): number {
    const filled = columnsOf(this.move.layout).filter(({ stripe }) =>
      copiesOf(this.move.layout, stripe).some((copy) => this.fresh.has(copy)),
    );
    return Math.min(...filled.map(({ first }) => first));
  }

  /** Has the sources record their changes. Says whether all have been doing so since the migration began. */
  async watch(): Promise<boolean> {
    const { ino } = this.file;
    const watching = this.sources.map(({ server, id }) =>
      this.retry(() => this.servers.call(server, 'trackChanges', { ino, object: id, migrationId: this.move.id })),
    );
    return (await settleAll(watching)).every(Boolean);
  }

  /** Makes the fresh objects, or takes them from an earlier mover, who can then write no more. */
  async claim(resumed: boolean): Promise<void> {
    await this.onFresh('fence', resumed);
  }

  sync(): Promise<void> {
    return this.onFresh('sync', true);
  }

  /** Stops all other clients' reads and writes. */
  fenceSources(): Promise<ObjectHeader[]> {
    const fence = (copy: StoredObject): Promise<ObjectHeader> =>
      this.servers.call(
        copy.server,
        'fence',
        this.file.accessTo(copy, this.source, this.uid, this.hasMultipleCopies(copy)),
      );
    const fenced = this.sources.map((copy) =>
      this.retry(() => fence(copy)).catch(async (error: unknown) => {
        if (!this.hasMultipleCopies(copy) || !['EUCLEAN', 'ESUSPECT'].includes(codeOf(error))) throw error;
        await markStale(this.file, this.state, new CopyError(copy, error));
        throw new FsError('ECANCELED', 'a copy has been given up');
      }),
    );
    return settleAll(fenced);
  }

  /** Returns the fresh objects' sizes. */
  seal(sources: readonly ObjectHeader[]): Promise<Usage> {
    const recorded = largest(this.file.state.layout.objects, ({ version }) => version);
    return settleAll([...this.fresh].map((copy) => this.running.seal(copy, sources, recorded)));
  }

  nextData(offset: number): Promise<number> {
    return this.retry(() => seek(this.file, this.source, offset, false, this.uid));
  }

  /** The ranges of the file that have changed since the last call. */
  async changes(): Promise<Range[]> {
    const { layout } = this.state;
    const units = new Set<number>();
    for (const copy of this.sources) {
      const args = { ino: this.file.ino, object: copy.id, migrationId: this.move.id, since: this.seen.get(copy) ?? 0 };
      const { offsets, upTo } = await this.retry(() => this.servers.call(copy.server, 'listChanges', args));
      this.seen.set(copy, upTo);
      for (const lane of columnsOf(layout).filter(({ stripe }) => goodCopiesOf(layout, stripe).includes(copy))) {
        for (const offset of offsets) {
          for (let at = offset; at < offset + CHANGE_UNIT_BYTES; at += BLOCK_BYTES)
            units.add(Math.floor((toFileOffset(lane, at) ?? NaN) / CHANGE_UNIT_BYTES));
        }
      }
    }
    units.delete(NaN);
    return [...units]
      .sort((a, b) => a - b)
      .map((unit) => ({ offset: unit * CHANGE_UNIT_BYTES, length: CHANGE_UNIT_BYTES }));
  }

  /** Holes stay holes. `again` says that the target may have older data in the range. Returns the bytes written. */
  async copy({ offset, length }: Range, again: boolean): Promise<number> {
    const target = this.move.layout;
    const spans = spansOf(target, offset, length).filter(({ stripe }) =>
      copiesOf(target, stripe).some((copy) => this.fresh.has(copy)),
    );
    const buffer = dataPool.acquire(length);
    const data = buffer.subarray(0, length);
    const read = (range: Range): Promise<unknown> => {
      const into = data.subarray(range.offset - offset, range.offset - offset + range.length);
      return this.retry(() =>
        readBlocks(this.file, this.source, range.offset, into, { uid: this.uid, stream: !again }),
      );
    };
    try {
      const wanted = spans.flatMap(({ pieces }) => pieces);
      await settleAll((wanted.length > 8 ? [{ offset, length }] : wanted).map(read));
      const writes = spans.flatMap((span) =>
        copiesOf(target, span.stripe).flatMap((copy) =>
          this.fresh.has(copy) ? this.store(copy, span, piecesOf(span, data, offset), again) : [],
        ),
      );
      return sum(await settleAll(writes));
    } finally {
      dataPool.release(buffer);
    }
  }

  private get servers(): DataServers {
    return this.file.parts.servers;
  }

  private async store(copy: StoredObject, span: Range, pieces: Buffer[], again: boolean): Promise<number> {
    const checksums = checksumsOf(pieces);
    const runs = runsOfData(pieces, checksums);
    const bytes = sum(runs, (run) => run.length);
    if (span.offset + span.length > MAX_OBJECT_BYTES)
      return bytes === 0 ? 0 : Promise.reject(new FsError('EFBIG', 'an object of the new layout would be too large'));
    const update = { ...this.running.accessTo(copy, true), ...NO_EVIDENCE, trimSeq: this.state.trimSeq };
    if (again && bytes < span.length)
      await this.retry(() =>
        this.servers.call(copy.server, 'punch', { ...update, offset: span.offset, length: span.length }),
      );
    const write = ({ offset, length }: Range): Promise<ObjectStatus> => {
      const args = {
        ...update,
        offset: span.offset + offset,
        checksums: checksums.subarray(checksumListBytes(offset), checksumListBytes(offset + length)),
      };
      return this.retry(() => this.servers.write(copy.server, args, firstBytes(skipBytes(pieces, offset), length)));
    };
    await settleAll(runs.map(write));
    return bytes;
  }

  private async onFresh(call: 'fence' | 'sync', mustExist: boolean): Promise<void> {
    const answers = [...this.fresh].map(async (copy) => {
      const { powerLossCount } = await this.retry(() =>
        this.servers.call(copy.server, call, this.running.accessTo(copy, mustExist)),
      );
      if (powerLossCount > 0) throw new FsError('ECANCELED', `${copy.server} lost power during the migration`);
    });
    await settleAll(answers);
  }

  private hasMultipleCopies(copy: StoredObject): boolean {
    return goodCopySets(this.state.layout).some((copies) => copies.length > 1 && copies.includes(copy));
  }

  private retry<T>(send: () => Promise<T>): Promise<T> {
    return this.running.retry([...this.sources, ...this.fresh], send);
  }
}
