import { codeOf, FsError, messageOf } from '../base/errno.js';
import type { DataCalls } from '../wire/calls/data.js';
import type { Args, Result } from '../wire/calls/table.js';
import {
  CHECKSUM_BLOCK_BYTES,
  CHECKSUM_BYTES,
  checksumListBytes,
  checksumsOf,
  differingBlocks,
  ZERO_BLOCK,
} from '../wire/checksums.js';
import type { Payloads } from '../wire/connection.js';
import { payloadPool, type RpcRequest } from '../wire/service.js';
import { admit } from './gate.js';
import { nextData, readBlocks, readSums } from './objects/blocks.js';
import { hasChanged } from './objects/changes.js';
import { INCOMPLETE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import { warmSums } from './objects/page-cache.js';
import type { TransferParts, Transfers } from './transfers.js';

type PullArgs = Args<DataCalls, 'pull'>;
type Source = PullArgs['sources'][number];
type Summary = Result<DataCalls, 'summarizeRange'>;

interface Run {
  offset: number;
  length: number;
}

/** Whole blocks from `offset` on, with their checksums. */
interface Blocks {
  offset: number;
  data: Buffer;
  checksums: Buffer;
}

/** The runs of the blocks from `from` to `to` that are `wanted`. */
function runsOf(from: number, to: number, wanted: (offset: number) => boolean): Run[] {
  const runs: Run[] = [];
  for (let offset = from; offset < to; offset += CHECKSUM_BLOCK_BYTES) {
    if (!wanted(offset)) continue;
    const last = runs.at(-1);
    if (last && last.offset + last.length === offset) last.length += CHECKSUM_BLOCK_BYTES;
    else runs.push({ offset, length: CHECKSUM_BLOCK_BYTES });
  }
  return runs;
}

function partOf({ offset: start, data, checksums }: Blocks, offset: number, length = CHECKSUM_BLOCK_BYTES): Blocks {
  const [from, to] = [offset - start, offset - start + length];
  return {
    offset,
    data: data.subarray(from, to),
    checksums: checksums.subarray(checksumListBytes(from), checksumListBytes(to)),
  };
}

const isSound = ({ data, checksums }: Blocks): boolean => checksumsOf([data]).equals(checksums);
const emptyBlock = (offset: number): Blocks => ({
  offset,
  data: Buffer.alloc(CHECKSUM_BLOCK_BYTES),
  checksums: Buffer.alloc(CHECKSUM_BYTES),
});

/** Tells the caller that it is the source which has failed, and not this server. */
function ofSource({ server }: Source, error: unknown): FsError {
  const code = codeOf(error);
  return new FsError(code === 'ERETRY' || code === 'ESTALE' ? code : 'EREMOTEIO', `${server}: ${messageOf(error)}`);
}

/** One `pull`. Nothing is overwritten but with a block that has passed its sum, unless damage is to be kept. */
export class Pull {
  private readonly source: Source;
  private copiedBytes = 0;
  private badBlocks = 0;

  constructor(
    private readonly parts: TransferParts,
    private readonly transfers: Transfers,
    readonly call: <N extends 'summarizeRange' | 'read' | 'repairBlock'>(
      server: string,
      name: N,
      args: Args<DataCalls, N>,
      payloads?: Payloads,
    ) => Promise<Result<DataCalls, N>>,
    private readonly object: ObjectFile,
    private readonly args: PullArgs,
    private readonly request: RpcRequest,
  ) {
    this.source = args.sources[0] as Source;
  }

  async run(): Promise<Result<DataCalls, 'pull'>> {
    const { source } = this;
    const { offset, length, missedFrom } = this.args;
    const summary = await this.call(source.server, 'summarizeRange', {
      ...source.access,
      offset,
      length,
      since: missedFrom,
    }).catch((error: unknown) => Promise.reject(ofSource(source, error)));
    this.copiedBytes += summary.checksums.length + summary.changed.length;
    const end = Math.max(offset, Math.min(offset + length, summary.length));
    for (const run of await this.wantedRuns(summary, end)) await this.copy(run, summary);
    // What lies beyond the source's end becomes a hole, which reads the same. The source may be growing meanwhile.
    await this.clear(end, offset + length - end);
    return { copiedBytes: this.copiedBytes, badBlocks: this.badBlocks, next: summary.next };
  }

  /** The record of changes has no word of truncations, nor of what this copy has lost by itself. */
  private reliesOnRecord(summary: Summary): boolean {
    const { flags, trimSeq } = this.object.header;
    return this.args.missedFrom > 0 && !(flags & INCOMPLETE) && trimSeq === summary.trimSeq;
  }

  private async wantedRuns(summary: Summary, end: number): Promise<Run[]> {
    const { offset } = this.args;
    const { fd, header } = this.object;
    if (!this.reliesOnRecord(summary)) return end > offset ? [{ offset, length: end - offset }] : [];
    if (!this.parts.directory.inMemory) await warmSums(fd, offset);
    const own = Buffer.concat([readSums(fd, offset, Math.min(end, header.length) - offset)], summary.checksums.length);
    const differing = new Set(differingBlocks(summary.checksums, own));
    return runsOf(
      offset,
      end,
      (at) => differing.has((at - offset) / CHECKSUM_BLOCK_BYTES) || hasChanged(summary.changed, at),
    );
  }

  private async copy({ offset, length }: Run, summary: Summary): Promise<void> {
    const buffer = payloadPool.acquire(length);
    try {
      const blocks = { offset, data: buffer.subarray(0, length), checksums: Buffer.alloc(checksumListBytes(length)) };
      await this.fetchOrSplit(blocks);
      for (const index of differingBlocks(blocks.checksums, checksumsOf([blocks.data])))
        await this.rescue(partOf(blocks, offset + index * CHECKSUM_BLOCK_BYTES), summary);
      const isHole = (at: number): boolean =>
        blocks.checksums.readInt32LE(checksumListBytes(at - offset)) === 0 &&
        partOf(blocks, at).data.equals(ZERO_BLOCK);
      for (const run of runsOf(offset, offset + length, (at) => !isHole(at)))
        await this.store(partOf(blocks, run.offset, run.length));
      for (const run of runsOf(offset, offset + length, isHole)) await this.clear(run.offset, run.length);
    } finally {
      payloadPool.release(buffer);
    }
  }

  private async fetch({ server, access }: Source, { offset, data, checksums }: Blocks): Promise<void> {
    const args = { ...access, offset, length: data.length, stream: data.length > CHECKSUM_BLOCK_BYTES };
    const got = await this.call(server, 'read', args, { into: [data] });
    data.fill(0, (got.length / CHECKSUM_BYTES) * CHECKSUM_BLOCK_BYTES);
    checksums.fill(0).set(got);
    this.copiedBytes += (got.length / CHECKSUM_BYTES) * CHECKSUM_BLOCK_BYTES;
  }

  /** A sector that the device cannot read fails the whole read, so the range is halved down to the blocks at fault. */
  private async fetchOrSplit(blocks: Blocks): Promise<void> {
    const { offset, data, checksums } = blocks;
    try {
      await this.fetch(this.source, blocks);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN') throw ofSource(this.source, error);
      if (data.length === CHECKSUM_BLOCK_BYTES) {
        // Zeros have the sum 0, so this is a block that fails its sum.
        data.fill(0);
        checksums.fill(0xff);
        return;
      }
      const half = Math.floor(data.length / CHECKSUM_BLOCK_BYTES / 2) * CHECKSUM_BLOCK_BYTES;
      await this.fetchOrSplit(partOf(blocks, offset, half));
      await this.fetchOrSplit(partOf(blocks, offset + half, data.length - half));
    }
  }

  /** Replaces a block that has failed its sum with a sound one, if any copy has that, and mends the source with it. */
  private async rescue(bad: Blocks, summary: Summary): Promise<void> {
    const { source } = this;
    const sound = (await this.fromSources(bad.offset)) ?? this.fromOwn(bad, summary);
    if (sound) {
      bad.data.set(sound.data);
      bad.checksums.set(sound.checksums);
      const args = { ...source.access, hasOtherCopy: false, offset: bad.offset, checksums: sound.checksums };
      // A source that cannot be mended is found by the next check, and this copy is whole either way.
      await this.call(source.server, 'repairBlock', args, { send: [sound.data] }).catch(() => {});
    } else if (this.args.keepDamage) this.badBlocks++;
    else throw new FsError('EBADMSG', `${source.server}: the block at ${bad.offset} of its object is damaged`);
  }

  /** The first source is asked again, in case the network was at fault. */
  private async fromSources(offset: number): Promise<Blocks | undefined> {
    for (const source of this.args.sources) {
      const block = emptyBlock(offset);
      try {
        await this.fetch(source, block);
        if (isSound(block)) return block;
      } catch (error) {
        if (['ERETRY', 'ESTALE'].includes(codeOf(error))) throw ofSource(source, error);
      }
    }
    return undefined;
  }

  /** This copy's own block, if the source's sum or the source's data shows that it is the one that the source had. */
  private fromOwn(bad: Blocks, summary: Summary): Blocks | undefined {
    const { fd, header } = this.object;
    const own = emptyBlock(bad.offset);
    if (bad.offset >= header.length) return undefined;
    readBlocks(fd, bad.offset, own.data, own.checksums);
    const at = checksumListBytes(bad.offset - this.args.offset);
    const sameSum =
      own.checksums.equals(summary.checksums.subarray(at, at + CHECKSUM_BYTES)) &&
      !hasChanged(summary.changed, bad.offset);
    const sameData = own.data.equals(bad.data) && !own.data.equals(ZERO_BLOCK);
    return isSound(own) && (sameSum || sameData) ? own : undefined;
  }

  private async store({ offset, data, checksums }: Blocks): Promise<void> {
    const { object, args, request } = this;
    const { gate, accounts, device } = this.parts;
    await gate.beforeChange(object, args, request, offset);
    const job = accounts.price({ op: 'write', object, offset, length: data.length, uid: args.uid });
    const apply = (): void => {
      admit(object, args, request);
      this.transfers.requireRoom(object, offset, data.length);
      object.write(offset, data, checksums);
    };
    await accounts.charge(job, () => device.write(job, apply));
  }

  private async clear(offset: number, length: number): Promise<void> {
    const { object } = this;
    if (length === 0 || nextData(object.fd, offset) >= Math.min(offset + length, object.header.length)) return;
    await this.parts.gate.beforeChange(object, this.args, this.request, offset);
    admit(object, this.args, this.request);
    object.punch(offset, length, () => {});
  }
}
