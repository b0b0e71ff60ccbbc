import { firstBytes, skipBytes } from '../../../base/buffers.js';
import { FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { FileLayout, FileStripe, Range, StoredObject } from '../../../policy/layout/file-layout.js';
import { columnsOf, copiesOf, goodCopiesOf, spansOf, toFileOffset } from '../../../policy/layout/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import { largest, sum } from '../../../policy/numbers.js';
import type { ObjectHeader, ObjectStatus } from '../../../wire/calls/data.js';
import { CHANGE_UNIT_BYTES, MAX_OBJECT_BYTES } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import { CHECKSUM_BYTES, checksumListBytes, checksumsOf, ZERO_BLOCK } from '../../../wire/checksums.js';
import { CopyError, goodCopySets, isDamagedOrSuspect } from '../io/copies.js';
import type { PlacedFile } from '../io/placed-file.js';
import { dataPool } from '../io/pool.js';
import { piecesOf, readBlocks, seek } from '../io/read.js';
import type { RunningMigration } from './running-migration.js';

/** A migration's writes carry no version or size. The targets take over those of the sources when they are sealed. */
const NO_HEADER_UPDATE = { version: 0, fileEnd: 0, degradedFrom: 0, label: null };
/** If a range has more pieces to copy than this, one read of the whole range is cheaper than a read for each. */
const MAX_SEPARATE_READS = 8;

/** The targets are empty in the 'first' pass. In a 'catch-up' pass they may have older data in the range. */
type Pass = 'first' | 'catch-up';

/** Returns the objects of `next` that `current` does not have. These are the targets that a migration must fill. */
export function addedObjects(current: FileLayout, next: FileLayout): StoredObject[] {
  const currentIds = new Set(current.objects.map(({ id }) => id));
  return next.objects.filter(({ id }) => !currentIds.has(id));
}

/** Returns the runs of blocks that are not all zeros, with offsets from the start of `pieces`. */
function runsOfData(pieces: Buffer[], checksums: Buffer): Range[] {
  const runs: Range[] = [];
  for (let block = 0; block * CHECKSUM_BYTES < checksums.length; block++) {
    const offset = block * BLOCK_BYTES;
    // A block of zeros has the checksum 0, so only such blocks need to be compared.
    const isZero =
      checksums.readInt32LE(block * CHECKSUM_BYTES) === 0 &&
      firstBytes(skipBytes(pieces, offset), BLOCK_BYTES).every((piece) => piece.equals(ZERO_BLOCK));
    if (isZero) continue;
    const last = runs.at(-1);
    if (last && last.offset + last.length === offset) last.length += BLOCK_BYTES;
    else runs.push({ offset, length: BLOCK_BYTES });
  }
  return runs;
}

/**
 * Makes the requests to the data servers for a migration that changes a file's stripes. The data passes through this
 * client, because its bytes go to different places in the new objects.
 */
export class Copier {
  private readonly file: PlacedFile;
  private readonly oldLayout: FileLayout;
  private readonly newLayout: FileLayout;
  private readonly sources: StoredObject[];
  private readonly targets: Set<StoredObject>;
  /** For each source, the position in its list of changes up to which they have been fetched. */
  private readonly changesSeen = new Map<StoredObject, number>();

  constructor(private readonly running: RunningMigration) {
    this.file = running.file;
    this.oldLayout = running.state.layout;
    this.newLayout = running.record.layout;
    this.sources = this.oldLayout.objects.filter(({ stale }) => !stale);
    this.targets = new Set(addedObjects(this.oldLayout, this.newLayout));
  }

  /** The file offset of the first byte that belongs in a target. */
  get firstOffset(): number {
    const columns = columnsOf(this.newLayout).filter(({ stripe }) => this.targetsOf(stripe).length > 0);
    return Math.min(...columns.map(({ first }) => first));
  }

  /** Makes the sources track their changes. Returns whether all of them have done so since the migration began. */
  async trackChanges(): Promise<boolean> {
    const tracking = this.sources.map((source) =>
      this.retry(() => this.file.servers.call(source.server, 'trackChanges', this.running.trackingArgs(source))),
    );
    return (await settleAll(tracking)).every(Boolean);
  }

  /** Creates the targets, or takes them over from an interrupted migration, whose client can then no longer write. */
  claimTargets({ mustExist }: { mustExist: boolean }): Promise<void> {
    return this.callTargets('fence', { mustExist });
  }

  syncTargets(): Promise<void> {
    return this.callTargets('sync', { mustExist: true });
  }

  /** Stops the reads and writes of all other clients, and returns the sources' final headers. */
  fenceSources(): Promise<ObjectHeader[]> {
    return settleAll(this.sources.map((source) => this.fenceSource(source)));
  }

  /** Seals the targets, and returns their sizes and versions. */
  sealTargets(sourceHeaders: readonly ObjectHeader[]): Promise<Usage> {
    const recordedVersion = largest(this.file.state.layout.objects, ({ version }) => version);
    return settleAll([...this.targets].map((target) => this.running.seal(target, sourceHeaders, recordedVersion)));
  }

  /** Returns the first file offset at or after `offset` that has data, or Infinity. */
  nextData(offset: number): Promise<number> {
    const { sourceState, uid } = this.running;
    return this.retry(() => seek(this.file, sourceState, offset, 'data', uid));
  }

  /** Returns the ranges of the file that have changed since the last call. */
  async changedRanges(): Promise<Range[]> {
    const { oldLayout } = this;
    const fileUnits = new Set<number>();
    for (const source of this.sources) {
      const args = { ...this.running.trackingArgs(source), since: this.changesSeen.get(source) ?? 0 };
      const { offsets, upTo } = await this.retry(() => this.file.servers.call(source.server, 'listChanges', args));
      this.changesSeen.set(source, upTo);
      const columns = columnsOf(oldLayout).filter(({ stripe }) => goodCopiesOf(oldLayout, stripe).includes(source));
      for (const column of columns) {
        for (const unitStart of offsets) {
          // The blocks of one unit of an object can lie far apart in the file, and some may belong to another region.
          for (
            let objectOffset = unitStart;
            objectOffset < unitStart + CHANGE_UNIT_BYTES;
            objectOffset += BLOCK_BYTES
          ) {
            const fileOffset = toFileOffset(column, objectOffset);
            if (fileOffset !== undefined) fileUnits.add(Math.floor(fileOffset / CHANGE_UNIT_BYTES));
          }
        }
      }
    }
    return [...fileUnits]
      .sort((a, b) => a - b)
      .map((unit) => ({ offset: unit * CHANGE_UNIT_BYTES, length: CHANGE_UNIT_BYTES }));
  }

  /** Copies a range of the file to the targets, and returns the number of bytes written. Holes stay holes. */
  async copy({ offset, length }: Range, pass: Pass): Promise<number> {
    const { sourceState, uid } = this.running;
    const spans = spansOf(this.newLayout, offset, length).filter(({ stripe }) => this.targetsOf(stripe).length > 0);
    const buffer = dataPool.acquire(length);
    const data = buffer.subarray(0, length);
    const read = (range: Range): Promise<unknown> => {
      const into = data.subarray(range.offset - offset, range.offset - offset + range.length);
      return this.retry(() =>
        readBlocks(this.file, sourceState, range.offset, into, { uid, stream: pass === 'first' }),
      );
    };
    try {
      const wanted = spans.flatMap(({ pieces }) => pieces);
      const reads = wanted.length > MAX_SEPARATE_READS ? [{ offset, length }] : wanted;
      await settleAll(reads.map(read));
      const writes = spans.flatMap((span) =>
        this.targetsOf(span.stripe).map((target) => this.writeSpan(target, span, piecesOf(span, data, offset), pass)),
      );
      return sum(await settleAll(writes));
    } finally {
      dataPool.release(buffer);
    }
  }

  private targetsOf(stripe: FileStripe): StoredObject[] {
    return copiesOf(this.newLayout, stripe).filter((copy) => this.targets.has(copy));
  }

  private async writeSpan(target: StoredObject, span: Range, pieces: Buffer[], pass: Pass): Promise<number> {
    const { servers } = this.file;
    const checksums = checksumsOf(pieces);
    const runs = runsOfData(pieces, checksums);
    const dataBytes = sum(runs, (run) => run.length);
    if (span.offset + span.length > MAX_OBJECT_BYTES) {
      if (dataBytes > 0) throw new FsError('EFBIG', 'an object of the new layout would be too large');
      return 0;
    }
    const access = this.running.accessToTarget(target, { mustExist: true });
    const update = { ...access, ...NO_HEADER_UPDATE, trimSeq: this.running.state.trimSeq };
    // Blocks of zeros are not written, so what an earlier pass has put there must be removed.
    if (pass === 'catch-up' && dataBytes < span.length)
      await this.retry(() =>
        servers.call(target.server, 'punch', { ...update, offset: span.offset, length: span.length }),
      );
    const writeRun = ({ offset, length }: Range): Promise<ObjectStatus> => {
      const args = {
        ...update,
        offset: span.offset + offset,
        checksums: checksums.subarray(checksumListBytes(offset), checksumListBytes(offset + length)),
      };
      return this.retry(() => servers.write(target.server, args, firstBytes(skipBytes(pieces, offset), length)));
    };
    await settleAll(runs.map(writeRun));
    return dataBytes;
  }

  private async fenceSource(source: StoredObject): Promise<ObjectHeader> {
    const { file } = this;
    const { state, sourceState, uid } = this.running;
    const hasOtherCopy = goodCopySets(this.oldLayout).some((copies) => copies.length > 1 && copies.includes(source));
    try {
      return await this.retry(() =>
        file.servers.call(source.server, 'fence', file.accessTo(source, sourceState, uid, hasOtherCopy)),
      );
    } catch (error) {
      if (!hasOtherCopy || !isDamagedOrSuspect(error)) throw error;
      await file.markStale(source, state, new CopyError(source, error));
      throw new FsError('ECANCELED', 'a copy has been marked stale');
    }
  }

  private async callTargets(call: 'fence' | 'sync', options: { mustExist: boolean }): Promise<void> {
    const calls = [...this.targets].map(async (target) => {
      const access = this.running.accessToTarget(target, options);
      const { powerLossCount } = await this.retry(() => this.file.servers.call(target.server, call, access));
      if (powerLossCount > 0) throw new FsError('ECANCELED', `${target.server} lost power during the migration`);
    });
    await settleAll(calls);
  }

  private retry<T>(send: () => Promise<T>): Promise<T> {
    return this.running.retry([...this.sources, ...this.targets], send);
  }
}
