import { codeOf, FsError, messageOf } from '../base/errno.js';
import { at } from '../policy/assert.js';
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
import { checkAccess } from './gate.js';
import { nextData, readBlocks, readChecksums } from './objects/blocks.js';
import { hasChanged } from './objects/change-record.js';
import { INCOMPLETE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import { prefetchChecksums } from './objects/page-cache.js';
import type { ObjectContext, Transfers } from './transfers.js';

type PullArgs = Args<DataCalls, 'pull'>;
type Source = PullArgs['sources'][number];
type Summary = Result<DataCalls, 'summarizeRange'>;

/** A range of consecutive blocks. */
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

/** Groups the `wanted` blocks between `from` and `to` into runs. */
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

/** The slice shares its memory with the whole, so filling one fills the other. */
function sliceOf({ offset: start, data, checksums }: Blocks, offset: number, length = CHECKSUM_BLOCK_BYTES): Blocks {
  const from = offset - start;
  const to = from + length;
  return {
    offset,
    data: data.subarray(from, to),
    checksums: checksums.subarray(checksumListBytes(from), checksumListBytes(to)),
  };
}

const isIntact = ({ data, checksums }: Blocks): boolean => checksumsOf([data]).equals(checksums);
const emptyBlock = (offset: number): Blocks => ({
  offset,
  data: Buffer.alloc(CHECKSUM_BLOCK_BYTES),
  checksums: Buffer.alloc(CHECKSUM_BYTES),
});

/** Wraps an error so that the caller sees that the source has failed, and not this server. */
function sourceError({ server }: Source, error: unknown): FsError {
  const code = codeOf(error);
  return new FsError(code === 'ERETRY' || code === 'ESTALE' ? code : 'EREMOTEIO', `${server}: ${messageOf(error)}`);
}

/** One `pull` call. It writes only blocks that have passed their checksums, unless `keepDamage` is set. */
export class Pull {
  private readonly source: Source;
  private copiedBytes = 0;
  private badBlocks = 0;

  constructor(
    private readonly context: ObjectContext,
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
    this.source = at(args.sources, 0);
  }

  async run(): Promise<Result<DataCalls, 'pull'>> {
    const { source } = this;
    const { offset, length, missedFrom } = this.args;
    const summary = await this.call(source.server, 'summarizeRange', {
      ...source.access,
      offset,
      length,
      since: missedFrom,
    }).catch((error: unknown) => Promise.reject(sourceError(source, error)));
    this.copiedBytes += summary.checksums.length + summary.changed.length;
    const end = Math.max(offset, Math.min(offset + length, summary.length));
    for (const run of await this.wantedRuns(summary, end)) await this.copy(run, summary);
    // The range beyond the source's end becomes a hole, which reads the same. It is not truncated, because the source
    // may be growing.
    await this.clear(end, offset + length - end);
    return { copiedBytes: this.copiedBytes, badBlocks: this.badBlocks, next: summary.next };
  }

  /** The source's change record says nothing about truncations, or about data that this copy has lost on its own. */
  private canUseChangeRecord(summary: Summary): boolean {
    const { flags, trimSeq } = this.object.header;
    return this.args.missedFrom > 0 && !(flags & INCOMPLETE) && trimSeq === summary.trimSeq;
  }

  private async wantedRuns(summary: Summary, end: number): Promise<Run[]> {
    const { offset } = this.args;
    const { fd, header } = this.object;
    if (!this.canUseChangeRecord(summary)) return end > offset ? [{ offset, length: end - offset }] : [];
    if (!this.context.directory.inMemory) await prefetchChecksums(fd, offset);
    const own = Buffer.concat(
      [readChecksums(fd, offset, Math.min(end, header.length) - offset)],
      summary.checksums.length,
    );
    const differing = new Set(differingBlocks(summary.checksums, own));
    return runsOf(
      offset,
      end,
      (block) => differing.has((block - offset) / CHECKSUM_BLOCK_BYTES) || hasChanged(summary.changed, block),
    );
  }

  private async copy({ offset, length }: Run, summary: Summary): Promise<void> {
    const buffer = payloadPool.acquire(length);
    try {
      const blocks = { offset, data: buffer.subarray(0, length), checksums: Buffer.alloc(checksumListBytes(length)) };
      await this.fetchOrSplit(blocks);
      for (const index of differingBlocks(blocks.checksums, checksumsOf([blocks.data])))
        await this.recoverBlock(sliceOf(blocks, offset + index * CHECKSUM_BLOCK_BYTES), summary);
      const isHole = (block: number): boolean =>
        blocks.checksums.readInt32LE(checksumListBytes(block - offset)) === 0 &&
        sliceOf(blocks, block).data.equals(ZERO_BLOCK);
      for (const run of runsOf(offset, offset + length, (block) => !isHole(block)))
        await this.store(sliceOf(blocks, run.offset, run.length));
      for (const run of runsOf(offset, offset + length, isHole)) await this.clear(run.offset, run.length);
    } finally {
      payloadPool.release(buffer);
    }
  }

  private async fetch({ server, access }: Source, { offset, data, checksums }: Blocks): Promise<void> {
    const args = { ...access, offset, length: data.length, stream: data.length > CHECKSUM_BLOCK_BYTES };
    const receivedChecksums = await this.call(server, 'read', args, { into: [data] });
    const receivedBytes = (receivedChecksums.length / CHECKSUM_BYTES) * CHECKSUM_BLOCK_BYTES;
    // The reply stops where the source ends, and the rest reads as zeros.
    data.fill(0, receivedBytes);
    checksums.fill(0).set(receivedChecksums);
    this.copiedBytes += receivedBytes;
  }

  /** One unreadable sector fails the whole read, so the range is halved until only the unreadable blocks fail. */
  private async fetchOrSplit(blocks: Blocks): Promise<void> {
    const { offset, data, checksums } = blocks;
    try {
      await this.fetch(this.source, blocks);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN') throw sourceError(this.source, error);
      if (data.length === CHECKSUM_BLOCK_BYTES) {
        // Mark the block as damaged: zeros have the checksum 0, so any other checksum fails.
        data.fill(0);
        checksums.fill(0xff);
        return;
      }
      const half = Math.floor(data.length / CHECKSUM_BLOCK_BYTES / 2) * CHECKSUM_BLOCK_BYTES;
      await this.fetchOrSplit(sliceOf(blocks, offset, half));
      await this.fetchOrSplit(sliceOf(blocks, offset + half, data.length - half));
    }
  }

  /** Replaces a damaged block with an intact one from any copy, and repairs the source with it. */
  private async recoverBlock(bad: Blocks, summary: Summary): Promise<void> {
    const { source } = this;
    const intact = (await this.fetchIntactBlock(bad.offset)) ?? this.readOwnIntactBlock(bad, summary);
    if (intact) {
      bad.data.set(intact.data);
      bad.checksums.set(intact.checksums);
      const args = { ...source.access, hasOtherCopy: false, offset: bad.offset, checksums: intact.checksums };
      await this.call(source.server, 'repairBlock', args, { send: [intact.data] }).catch(() => {
        // This copy is intact either way, and the next check finds the source's damage again.
      });
    } else if (this.args.keepDamage) this.badBlocks++;
    else throw new FsError('EBADMSG', `${source.server}: the block at ${bad.offset} of its object is damaged`);
  }

  /** The first source is asked again, in case the network was at fault. */
  private async fetchIntactBlock(offset: number): Promise<Blocks | undefined> {
    for (const source of this.args.sources) {
      const block = emptyBlock(offset);
      try {
        await this.fetch(source, block);
        if (isIntact(block)) return block;
      } catch (error) {
        // Any other error means that this source cannot supply the block, so the next one is tried.
        if (['ERETRY', 'ESTALE'].includes(codeOf(error))) throw sourceError(source, error);
      }
    }
    return undefined;
  }

  /** Returns this copy's own block, if the source's checksum or its data shows that the source had the same block. */
  private readOwnIntactBlock(bad: Blocks, summary: Summary): Blocks | undefined {
    const { fd, header } = this.object;
    const own = emptyBlock(bad.offset);
    if (bad.offset >= header.length) return undefined;
    readBlocks(fd, bad.offset, own.data, own.checksums);
    const checksumAt = checksumListBytes(bad.offset - this.args.offset);
    const sameChecksum =
      own.checksums.equals(summary.checksums.subarray(checksumAt, checksumAt + CHECKSUM_BYTES)) &&
      !hasChanged(summary.changed, bad.offset);
    const sameData = own.data.equals(bad.data) && !own.data.equals(ZERO_BLOCK);
    return isIntact(own) && (sameChecksum || sameData) ? own : undefined;
  }

  private async store({ offset, data, checksums }: Blocks): Promise<void> {
    const { object, args, request } = this;
    const { gate, accounts, device } = this.context;
    await gate.beforeChange(object, args, request, offset);
    const job = accounts.price({ op: 'write', object, offset, length: data.length, uid: args.uid });
    const apply = (): void => {
      checkAccess(object, args, request);
      this.transfers.requireSpace(object, offset, data.length);
      object.write(offset, data, checksums);
    };
    await accounts.charge(job, () => device.write(job, apply));
  }

  private async clear(offset: number, length: number): Promise<void> {
    const { object } = this;
    if (length === 0 || nextData(object.fd, offset) >= Math.min(offset + length, object.header.length)) return;
    await this.context.gate.beforeChange(object, this.args, this.request, offset);
    checkAccess(object, this.args, this.request);
    object.punch(offset, length);
  }
}
