import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { settleAll } from '../../base/timing.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { required } from '../../policy/assert.js';
import { chooseCorrectCopy, type CopyState } from '../../policy/layout/arbitration.js';
import { objectLengths, type Fault, type StoredObject } from '../../policy/layout/file-layout.js';
import { BLOCK_BYTES } from '../../policy/layout/layout.js';
import { largest } from '../../policy/numbers.js';
import { BACKGROUND_UID, SEGMENT_BYTES, type DataCalls, type ObjectAccess } from '../../wire/calls/data.js';
import type { Result } from '../../wire/calls/table.js';
import { CHECKSUM_BYTES, checksumsOf, differingBlocks } from '../../wire/checksums.js';
import { MAX_FILE_BYTES, type FileState } from '../../wire/model/inode.js';
import { isEmptiedByTruncation, recreateEmptyObject } from './empty-objects.js';

/** A write in flight makes copies differ for a moment, so a difference counts only if this many reads all show it. */
const READS_TO_CONFIRM = 4;
/** Takes the place of a block's index when the digests of two segments differ although all their checksums agree. */
const UNKNOWN_BLOCK = -1;

export interface Damage {
  kind: 'missing-object' | 'checksum' | 'copies-differ' | 'stale-copy' | 'unchecked';
  detail: string;
  /** The server of the affected copy, if the damage concerns one copy. */
  server?: string;
  /** The damage has been repaired, or its copy has been marked stale so that it will be healed. */
  handled: boolean;
}

export interface CheckOptions {
  repair: boolean;
  /** A deep check reads all the data. Otherwise the check only sees that each object exists and is up to date. */
  deep: boolean;
  /** Is awaited after each segment, with the bytes that were read from each copy, so that it can limit the rate. */
  pace?: (bytes: number) => Promise<void> | void;
}

/** What to record for a copy: a fault that remains, 'stale' to take the copy out of use, or null if it is intact. */
type Verdict = Fault | 'stale' | null;

export interface CopySetResult {
  damage: Damage[];
  /** There is a verdict for each copy whose server answered. */
  verdicts: { id: number; verdict: Verdict }[];
}

/** A copy that is being checked, and the findings so far. Only the first error of each kind is kept. */
interface CheckedCopy extends CopyState {
  copy: StoredObject;
  status: 'present' | 'missing' | 'unresponsive';
  /** Says why the object counts as missing. */
  missingError?: string;
  /** The object was missing, and has been made again because it held none of the file's data. */
  recreated?: boolean;
  /** Describes a block that fails its checksum. */
  checksumError?: string;
  /** Describes a read that the device has failed. */
  readError?: string;
  /** Some bad block is still bad after the check. */
  hasUnrepairedBlock?: boolean;
  /** Some block is bad in every copy. */
  hasUnrecoverableBlock?: boolean;
  /** The copies from which this one differs. The value says whether this one has holes wherever the two differ. */
  differsFrom: Map<CheckedCopy, boolean>;
}

/** A server's report on one segment of one copy. */
type Segment = Result<DataCalls, 'check'> & { checked: CheckedCopy };

/** A block of zeros has the checksum 0, and so has a block beyond the end of the object. */
function isHole({ checksums }: Segment, block: number): boolean {
  if (block === UNKNOWN_BLOCK) return false;
  const position = CHECKSUM_BYTES * block;
  return position >= checksums.length || checksums.readInt32LE(position) === 0;
}

/** Returns the indexes of the blocks that differ although both copies pass their checksums. */
function findDifferences(a: Segment, b: Segment, offset: number): number[] {
  // The shorter list is padded with zeros, which stand for holes.
  const length = Math.max(a.checksums.length, b.checksums.length);
  const blocks = differingBlocks(Buffer.concat([a.checksums], length), Buffer.concat([b.checksums], length));
  const badOffsets = new Set([...a.badOffsets, ...b.badOffsets]);
  if (blocks.length === 0 && badOffsets.size === 0 && a.digest !== b.digest) return [UNKNOWN_BLOCK];
  return blocks.filter((block) => !badOffsets.has(offset + block * BLOCK_BYTES));
}

function recordDifference(segment: Segment, other: Segment, blocks: readonly number[]): void {
  const { differsFrom } = segment.checked;
  const onlyHolesSoFar = differsFrom.get(other.checked) ?? true;
  differsFrom.set(other.checked, onlyHolesSoFar && blocks.every((block) => isHole(segment, block)));
}

/**
 * Checks the good copies of one copy set against their checksums and against each other. It can repair single blocks,
 * but marks no copy stale: it returns verdicts, which the caller records.
 */
export class CopySetCheck {
  private readonly copies: CheckedCopy[];
  private readonly inodeVersionAtStart: number;
  /**
   * Only this much of each object is checked. A file that was migrated off a full server can leave bytes beyond it,
   * which only some copies had the space for.
   */
  private readonly usedBytes: number;
  /** A truncation has removed all the data of this copy set, so the loss of its objects loses nothing. */
  private readonly emptied: boolean;

  constructor(
    private readonly file: PlacedFile,
    private readonly state: FileState,
    copies: readonly StoredObject[],
    private readonly options: CheckOptions,
  ) {
    this.copies = copies.map((copy) => ({
      copy,
      status: 'present',
      suspect: false,
      version: 0,
      differsFrom: new Map(),
    }));
    this.inodeVersionAtStart = file.attr.version;
    const lengths = objectLengths(state.layout, MAX_FILE_BYTES);
    const longest = largest(copies, (copy) => required(lengths.get(copy), "the object's length"));
    this.usedBytes = Math.ceil(longest / BLOCK_BYTES) * BLOCK_BYTES;
    this.emptied = isEmptiedByTruncation(state, file.attr.size, copies);
  }

  async run(): Promise<CopySetResult> {
    await settleAll(this.copies.map((checked) => this.inspectHeader(checked)));
    if (this.options.repair && this.emptied && this.copies.every(({ status }) => status === 'missing'))
      await this.recreateAll();
    if (this.options.deep) {
      let offset = 0;
      while (offset < this.usedBytes && this.present.length > 0) offset = await this.checkSegment(offset);
    }
    const copiesDiffer = this.present.some(({ differsFrom }) => differsFrom.size > 0);
    if (copiesDiffer) await this.file.refresh();
    const { writers, trimTo } = this.file.state;
    const isChanging = writers.length > 0 || trimTo !== null || this.file.attr.version !== this.inodeVersionAtStart;
    return this.summarize(copiesDiffer && isChanging);
  }

  private get present(): CheckedCopy[] {
    return this.copies.filter(({ status }) => status === 'present');
  }

  private accessTo({ copy }: CheckedCopy): ObjectAccess {
    return this.file.accessTo(copy, this.state, BACKGROUND_UID);
  }

  private async inspectHeader(checked: CheckedCopy): Promise<void> {
    const { servers } = this.file;
    const { server } = checked.copy;
    try {
      if (servers.isDown(server)) throw new FsError('ERETRY');
      const header = await servers.call(server, 'inspect', { ...this.accessTo(checked), revive: this.options.repair });
      // An object that was never written need not exist, and has no header then.
      if (header) {
        checked.suspect = header.suspect;
        checked.version = header.version;
      }
    } catch (error) {
      if (codeOf(error) === 'ERETRY') {
        checked.status = 'unresponsive';
      } else if (codeOf(error) === 'EUCLEAN') {
        checked.status = 'missing';
        checked.missingError = messageOf(error);
      } else {
        throw error;
      }
    }
  }

  private async recreateAll(): Promise<void> {
    await this.file.refresh();
    // A file that has changed during the check may have data in these objects again.
    if (this.file.attr.version !== this.inodeVersionAtStart) return;
    for (const checked of this.copies) {
      await recreateEmptyObject(this.file, this.state, checked.copy);
      checked.status = 'present';
      await this.inspectHeader(checked);
      checked.recreated = checked.status === 'present';
    }
  }

  /** Has each server verify one segment of its copy. A copy whose server fails to do so is left out of the result. */
  private async readSegments(offset: number): Promise<Segment[]> {
    // Different data can have equal checksums, so digests are compared too where the copies are likely to differ.
    const digest = this.present.length > 1 && (this.state.mayDiffer || this.present.some(({ suspect }) => suspect));
    const length = Math.min(SEGMENT_BYTES, this.usedBytes - offset);
    const reads = this.present.map(async (checked): Promise<Segment | undefined> => {
      const args = { ...this.accessTo(checked), offset, length, digest, withData: false };
      try {
        return { checked, ...(await this.file.servers.call(checked.copy.server, 'check', args)) };
      } catch (error) {
        if (codeOf(error) === 'ERETRY') checked.status = 'unresponsive';
        else if (codeOf(error) === 'EUCLEAN') checked.readError ??= messageOf(error);
        else throw error;
        return undefined;
      }
    });
    return (await settleAll(reads)).filter((segment) => segment !== undefined);
  }

  /** Returns the offset of the next segment that has data, or Infinity. */
  private async checkSegment(offset: number): Promise<number> {
    let segments = await this.readSegments(offset);
    await this.options.pace?.(largest(segments, ({ checksums }) => (checksums.length / CHECKSUM_BYTES) * BLOCK_BYTES));
    let anyRepaired = false;
    for (const { checked, badOffsets } of segments) {
      for (const badOffset of badOffsets) {
        if (await this.repairBlock(checked, badOffset, segments)) anyRepaired = true;
      }
    }
    if (anyRepaired) segments = await this.readSegments(offset);
    for (const [index, a] of segments.entries()) {
      for (const b of segments.slice(index + 1)) await this.compare(a, b, offset);
    }
    const next = Math.min(...segments.map(({ nextData }) => nextData ?? Infinity));
    return next >= this.usedBytes ? Infinity : next - (next % SEGMENT_BYTES);
  }

  /** Records a bad block, and replaces it from another copy if repairs are allowed. Returns whether it was replaced. */
  private async repairBlock(damaged: CheckedCopy, offset: number, segments: readonly Segment[]): Promise<boolean> {
    const { servers } = this.file;
    damaged.checksumError ??= `the block at ${offset} of its object fails its checksum`;
    const sources = segments.filter(({ badOffsets }) => !badOffsets.includes(offset)).map(({ checked }) => checked);
    // A suspect copy may have an older version of the block, so it is the last choice.
    const source = sources.find(({ suspect }) => !suspect) ?? sources[0];
    if (!source && this.copies.every(({ status }) => status !== 'unresponsive')) damaged.hasUnrecoverableBlock = true;
    if (source && this.options.repair) {
      const block = Buffer.alloc(BLOCK_BYTES);
      const readArgs = { ...this.accessTo(source), offset, length: BLOCK_BYTES, digest: false, withData: true };
      const reply = await servers.call(source.copy.server, 'check', readArgs, { into: [block] });
      const checksums = checksumsOf([block]);
      // The reply has no checksum if the block is beyond the end of the source. The padding makes that a hole.
      if (checksums.equals(Buffer.concat([reply.checksums], CHECKSUM_BYTES))) {
        const repairArgs = { ...this.accessTo(damaged), offset, checksums };
        await servers.call(damaged.copy.server, 'repairBlock', repairArgs, { send: [block] });
        return true;
      }
    }
    damaged.hasUnrepairedBlock = true;
    return false;
  }

  private async compare(a: Segment, b: Segment, offset: number): Promise<void> {
    let blocks = findDifferences(a, b, offset);
    const knownToDiffer = a.checked.differsFrom.has(b.checked);
    for (let reads = 1; !knownToDiffer && blocks.length > 0 && reads < READS_TO_CONFIRM; reads++) {
      const segments = await this.readSegments(offset);
      const newA = segments.find(({ checked }) => checked === a.checked);
      const newB = segments.find(({ checked }) => checked === b.checked);
      const stillDiffering = newA && newB ? findDifferences(newA, newB, offset) : [];
      blocks = blocks.filter((block) => stillDiffering.includes(block));
    }
    if (blocks.length === 0) return;
    recordDifference(a, b, blocks);
    recordDifference(b, a, blocks);
  }

  /** Returns the copy to which the others should be made equal, or undefined if nothing shows which is right. */
  private chooseBest(beingWritten: boolean): CheckedCopy | undefined {
    const readable = this.present.filter(({ readError }) => !readError);
    const candidates = readable.length > 0 ? readable : this.present;
    // While the file is being written, versions can differ without any fault.
    if (beingWritten) for (const checked of candidates) checked.version = undefined;
    const differences = {
      differ: (a: CheckedCopy, b: CheckedCopy) => a.differsFrom.has(b),
      differsOnlyByHoles: (a: CheckedCopy, b: CheckedCopy) => a.differsFrom.get(b) === true,
    };
    return chooseCorrectCopy(candidates, differences, this.state.mayDiffer);
  }

  /** `beingWritten` says that the copies differ, but that writes during the check may be the cause. */
  private summarize(beingWritten: boolean): CopySetResult {
    const result: CopySetResult = { damage: [], verdicts: [] };
    const best = this.chooseBest(beingWritten);
    for (const checked of this.copies) {
      const { id, server } = checked.copy;
      if (checked.status === 'unresponsive') {
        result.damage.push({ kind: 'unchecked', detail: `${server} does not answer`, server, handled: false });
        continue;
      }
      const { damage, verdict } = this.assessCopy(checked, best, beingWritten);
      result.damage.push(...damage);
      result.verdicts.push({ id, verdict });
    }
    return result;
  }

  private assessCopy(
    checked: CheckedCopy,
    best: CheckedCopy | undefined,
    beingWritten: boolean,
  ): { damage: Damage[]; verdict: Verdict } {
    const { repair, deep } = this.options;
    const { copy, missingError, checksumError, readError, differsFrom } = checked;
    const { server } = copy;
    if (checked.recreated) {
      const detail = `${server}: ${missingError}, but it held no data`;
      return { damage: [{ kind: 'missing-object', detail, server, handled: true }], verdict: null };
    }
    const others = this.present.filter((other) => other !== checked);
    const differsFromBest = best !== undefined && differsFrom.has(best);
    const inConflict = best === undefined && differsFrom.size > 0;
    // Without reading the data, a suspect copy cannot be shown to equal the others.
    const unverifiedSuspect = !deep && checked.suspect && best !== undefined && best !== checked;
    const onlyOthersReadable = Boolean(readError) && others.some((other) => !other.readError);
    const replaceable = missingError ? others.length > 0 : differsFromBest || unverifiedSuspect || onlyOthersReadable;
    const markStale = repair && replaceable;

    const damage: Damage[] = [];
    const addDamage = (kind: Damage['kind'], detail: string, handled = false): void => {
      damage.push({ kind, detail, server, handled });
    };
    if (missingError) addDamage('missing-object', `${server}: ${missingError}`, markStale);
    if (readError) addDamage('checksum', `${server}: ${readError}`, markStale);
    if (checksumError) addDamage('checksum', `${server}: ${checksumError}`, !checked.hasUnrepairedBlock);
    if (differsFromBest)
      addDamage('copies-differ', `the copy on ${server} differs from the better one on ${best.copy.server}`, markStale);
    if (inConflict && beingWritten)
      addDamage('unchecked', `the copy on ${server} cannot be compared while the file is being written`);
    else if (inConflict)
      addDamage(
        'copies-differ',
        `the copy on ${server} differs from another, and nothing shows which is right; all are kept`,
      );

    let verdict: Verdict = null;
    if (markStale) verdict = 'stale';
    else if (checked.hasUnrecoverableBlock) verdict = 'corrupt';
    else if (replaceable && !unverifiedSuspect) verdict = 'repairable';
    else if (missingError) verdict = this.emptied ? 'repairable' : 'lost';
    else if (readError) verdict = 'corrupt';
    else if (inConflict) verdict = beingWritten ? copy.fault : 'conflict';
    else if (checked.hasUnrepairedBlock) verdict = 'repairable';
    // A check that has not read the data can clear only the fault of a missing object.
    else if (!deep && copy.fault !== 'lost') verdict = copy.fault;
    return { damage, verdict };
  }
}
