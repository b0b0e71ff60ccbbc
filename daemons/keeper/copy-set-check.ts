import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { settleAll } from '../../base/timing.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { chooseCorrectCopy, type CopyState } from '../../policy/arbitration.js';
import { objectLengths, type Fault, type StoredObject } from '../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../policy/layout.js';
import { largest } from '../../policy/numbers.js';
import { BACKGROUND_UID, SEGMENT_BYTES, type DataCalls, type ObjectAccess } from '../../wire/calls/data.js';
import type { Result } from '../../wire/calls/table.js';
import { CHECKSUM_BYTES, checksumsOf, differingBlocks } from '../../wire/checksums.js';
import { MAX_FILE_BYTES, type FileState } from '../../wire/model/inode.js';

/** A write that is under way makes copies differ for a moment, so a difference must last through so many readings. */
const READINGS = 4;
/** Stands for a difference that only the digests show. */
const SOME_BLOCK = -1;

export interface Damage {
  kind: 'missing-object' | 'checksum' | 'copies-differ' | 'stale-copy' | 'unchecked';
  detail: string;
  /** Of the copy that it concerns, if it concerns one. */
  server?: string;
  /** It has been mended, or its copy has been given up, to be made again. */
  handled: boolean;
}

export interface CheckOptions {
  repair: boolean;
  /** Whether to read the data, and not only to see that each object is there and up to date. */
  deep: boolean;
  /** Is awaited after each segment, with the bytes that each copy has read. */
  pace?: (bytes: number) => Promise<void> | void;
}

/** One good copy, and what has been found of it. */
interface Examined extends CopyState {
  copy: StoredObject;
  state: 'present' | 'missing' | 'silent';
  /** The first of each kind of trouble. `unmended` is a bad block that is still bad, and `hopeless` one that all have. */
  missing?: string;
  badBlock?: string;
  unmended?: boolean;
  hopeless?: boolean;
  /** Its device has failed a read. */
  unreadable?: string;
  /** For each copy that it differs from: whether it has holes in all those places. */
  differsFrom: Map<Examined, boolean>;
}

type Segment = Result<DataCalls, 'check'> & { of: Examined };

export interface CopySetResult {
  damage: Damage[];
  /** For each copy about which something is known now. */
  verdicts: { id: number; verdict: Fault | 'stale' | null }[];
}

function sumAt({ checksums }: Segment, block: number): number {
  return block >= 0 && CHECKSUM_BYTES * block < checksums.length ? checksums.readInt32LE(CHECKSUM_BYTES * block) : 0;
}

/** The blocks in which both pass their checksums, and yet differ. */
function differences(a: Segment, b: Segment, offset: number): number[] {
  const length = Math.max(a.checksums.length, b.checksums.length);
  const bad = new Set([...a.badOffsets, ...b.badOffsets]);
  const blocks = differingBlocks(Buffer.concat([a.checksums], length), Buffer.concat([b.checksums], length));
  if (blocks.length === 0 && bad.size === 0 && a.digest !== b.digest) return [SOME_BLOCK];
  return blocks.filter((block) => !bad.has(offset + block * BLOCK_BYTES));
}

/** Checks the good copies of one replica set against their checksums and against each other. It gives none up itself. */
export class CopySetCheck {
  private readonly all: Examined[];
  private readonly inodeVersion: number;
  /** A file that has gone on elsewhere leaves behind what only some copies had room for. That is not compared. */
  private readonly usedBytes: number;

  constructor(
    private readonly file: PlacedFile,
    private readonly state: FileState,
    copies: readonly StoredObject[],
    private readonly options: CheckOptions,
  ) {
    this.all = copies.map((copy) => ({ copy, state: 'present', suspect: false, version: 0, differsFrom: new Map() }));
    this.inodeVersion = file.attr.version;
    const lengths = objectLengths(state.layout, MAX_FILE_BYTES);
    this.usedBytes = Math.ceil(largest(copies, (copy) => lengths.get(copy) ?? 0) / BLOCK_BYTES) * BLOCK_BYTES;
  }

  async run(): Promise<CopySetResult> {
    await settleAll(this.all.map((examined) => this.inspect(examined)));
    for (let offset = 0; this.options.deep && offset < this.usedBytes && this.present.length > 0;)
      offset = await this.checkSegment(offset);
    const differing = this.present.some(({ differsFrom }) => differsFrom.size > 0);
    if (differing) await this.file.refresh();
    const { writers, trimTo } = this.file.state;
    const busy = writers.length > 0 || trimTo !== null || this.file.attr.version !== this.inodeVersion;
    return this.judge(differing && busy);
  }

  private get present(): Examined[] {
    return this.all.filter(({ state }) => state === 'present');
  }

  private get servers() {
    return this.file.parts.servers;
  }

  private accessTo({ copy }: Examined): ObjectAccess {
    return this.file.accessTo(copy, this.state, BACKGROUND_UID, false);
  }

  private async inspect(examined: Examined): Promise<void> {
    const { server } = examined.copy;
    try {
      if (this.servers.isDown(server)) throw new FsError('ERETRY');
      const header = await this.servers.call(server, 'inspect', {
        ...this.accessTo(examined),
        revive: this.options.repair,
      });
      Object.assign(examined, { suspect: !!header?.suspect, version: header?.version ?? 0 });
    } catch (error) {
      if (codeOf(error) === 'ERETRY') examined.state = 'silent';
      else if (codeOf(error) === 'EUCLEAN') Object.assign(examined, { state: 'missing', missing: messageOf(error) });
      else throw error;
    }
  }

  private async read(offset: number): Promise<Segment[]> {
    const digest = this.present.length > 1 && (this.state.mayDiffer || this.present.some(({ suspect }) => suspect));
    const length = Math.min(SEGMENT_BYTES, this.usedBytes - offset);
    const segments = this.present.map(async (of): Promise<Segment[]> => {
      const args = { ...this.accessTo(of), offset, length, digest, withData: false };
      try {
        return [{ of, ...(await this.servers.call(of.copy.server, 'check', args)) }];
      } catch (error) {
        if (codeOf(error) === 'ERETRY') of.state = 'silent';
        else if (codeOf(error) === 'EUCLEAN') of.unreadable ??= messageOf(error);
        else throw error;
        return [];
      }
    });
    return (await settleAll(segments)).flat();
  }

  /** Returns the offset of the next segment that has data. */
  private async checkSegment(offset: number): Promise<number> {
    let segments = await this.read(offset);
    await this.options.pace?.(largest(segments, ({ checksums }) => (checksums.length / CHECKSUM_BYTES) * BLOCK_BYTES));
    let mended = false;
    for (const segment of segments)
      for (const at of segment.badOffsets) mended = (await this.mend(segment, at, segments)) || mended;
    if (mended) segments = await this.read(offset);
    for (const [index, a] of segments.entries())
      for (const b of segments.slice(index + 1)) await this.compare(a, b, offset);
    const next = Math.min(...segments.map(({ nextData }) => nextData ?? Infinity));
    return next >= this.usedBytes ? Infinity : next - (next % SEGMENT_BYTES);
  }

  /** Returns whether the block has been replaced from another copy. */
  private async mend({ of }: Segment, offset: number, segments: readonly Segment[]): Promise<boolean> {
    of.badBlock ??= `the block at ${offset} of its object fails its checksum`;
    // A suspect copy may have an older block, and is taken last.
    const donors = segments
      .filter(({ badOffsets }) => !badOffsets.includes(offset))
      .sort((a, b) => Number(a.of.suspect) - Number(b.of.suspect));
    const donor = donors[0]?.of;
    if (!donor && this.all.every(({ state }) => state !== 'silent')) of.hopeless = true;
    if (donor && this.options.repair) {
      const block = Buffer.alloc(BLOCK_BYTES);
      const args = { ...this.accessTo(donor), offset, length: BLOCK_BYTES, digest: false, withData: true };
      const { checksums } = await this.servers.call(donor.copy.server, 'check', args, { into: [block] });
      if (checksumsOf([block]).equals(Buffer.concat([checksums], CHECKSUM_BYTES))) {
        await this.servers.call(
          of.copy.server,
          'repairBlock',
          { ...this.accessTo(of), offset, checksums: checksumsOf([block]) },
          { send: [block] },
        );
        return true;
      }
    }
    of.unmended = true;
    return false;
  }

  private async compare(a: Segment, b: Segment, offset: number): Promise<void> {
    let blocks = differences(a, b, offset);
    for (let reading = 1; blocks.length > 0 && reading < READINGS && !a.of.differsFrom.has(b.of); reading++) {
      const again = await this.read(offset);
      const [first, second] = [a, b].map((old) => again.find(({ of }) => of === old.of));
      const still = first && second ? differences(first, second, offset) : [];
      blocks = blocks.filter((block) => still.includes(block));
    }
    if (blocks.length === 0) return;
    for (const [one, other] of [
      [a, b],
      [b, a],
    ] as const) {
      const holes = blocks.every((block) => block !== SOME_BLOCK && sumAt(one, block) === 0);
      one.of.differsFrom.set(other.of, holes && (one.of.differsFrom.get(other.of) ?? true));
    }
  }

  /** The copy to which the others are to be made equal. Undefined if nothing shows which is right. */
  private best(busy: boolean): Examined | undefined {
    const readable = this.present.filter(({ unreadable }) => !unreadable);
    const candidates = readable.length > 0 ? readable : this.present;
    if (busy) for (const examined of candidates) examined.version = undefined;
    const compared = {
      differ: (a: Examined, b: Examined) => a.differsFrom.has(b),
      differsOnlyByHoles: (a: Examined, b: Examined) => a.differsFrom.get(b) === true,
    };
    return chooseCorrectCopy(candidates, compared, this.state.mayDiffer);
  }

  private judge(busy: boolean): CopySetResult {
    const { repair, deep } = this.options;
    const result: CopySetResult = { damage: [], verdicts: [] };
    const best = this.best(busy);
    for (const examined of this.all) {
      const { copy, state, missing, badBlock, unmended, hopeless, unreadable, differsFrom, suspect } = examined;
      const note = (kind: Damage['kind'], detail: string, handled = false): unknown =>
        result.damage.push({ kind, detail, server: copy.server, handled });
      if (state === 'silent') {
        note('unchecked', `${copy.server} does not answer`);
        continue;
      }
      const others = this.present.filter((other) => other !== examined);
      const outvoted = !!best && differsFrom.has(best);
      // Without a reading of the data, a suspect copy cannot be shown to equal the others.
      const doubted = !deep && suspect && !!best && best !== examined;
      const replaceable = missing
        ? others.length > 0
        : outvoted || doubted || (!!unreadable && others.some((other) => !other.unreadable));
      const givenUp = repair && replaceable;
      if (missing) note('missing-object', `${copy.server}: ${missing}`, givenUp);
      if (unreadable) note('checksum', `${copy.server}: ${unreadable}`, givenUp);
      if (badBlock) note('checksum', `${copy.server}: ${badBlock}`, !unmended);
      if (outvoted)
        note('copies-differ', `the copy on ${copy.server} differs from the better one on ${best.copy.server}`, givenUp);
      const disputed = !best && differsFrom.size > 0;
      if (disputed && busy)
        note('unchecked', `the copy on ${copy.server} cannot be compared while the file is being written`);
      else if (disputed)
        note(
          'copies-differ',
          `the copy on ${copy.server} differs from another, and nothing shows which is right; all are kept`,
        );

      let verdict: Fault | 'stale' | null = null;
      if (givenUp) verdict = 'stale';
      else if (hopeless) verdict = 'corrupt';
      else if (replaceable && !doubted) verdict = 'repairable';
      else if (missing) verdict = 'lost';
      else if (unreadable) verdict = 'corrupt';
      else if (disputed) verdict = busy ? copy.fault : 'conflict';
      else if (unmended) verdict = 'repairable';
      else if (!deep && copy.fault !== 'lost') verdict = copy.fault;
      result.verdicts.push({ id: copy.id, verdict });
    }
    return result;
  }
}
