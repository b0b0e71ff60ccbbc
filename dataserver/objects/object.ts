import { ftruncateSync } from 'node:fs';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, native, SEEK_END } from '../../wire/base/native.js';
import { differingBlocks, SUM_BYTES, SUMMED_BYTES, sumsBytes, sumsOf, ZERO_BLOCK } from '../../wire/checksums.js';
import { checked, ERRNO, FsError } from '../../wire/errno.js';
import { nextData, readBlocks, writeBlocks, writeFully } from './blocks.js';
import {
  ceilBlock,
  dataPosition,
  encodeHeader,
  fileBytes,
  floorBlock,
  PAGE_BYTES,
  SEGMENT_BYTES,
  segmentEnd,
  sumsPosition,
} from './format.js';
import type { Header } from './format.js';
import type { IntentFile } from './intent.js';

const edges = { first: Buffer.alloc(SUMMED_BYTES), last: Buffer.alloc(SUMMED_BYTES) };

/** One open object. Every change is synchronous, so none sees another half done. */
export class ObjectFile {
  constructor(
    readonly path: string,
    readonly fd: number,
    readonly header: Header,
    private readonly intents: IntentFile,
  ) {}

  /** Without the header's page. Fails if the file has been deleted under us. */
  get allocatedBytes(): number {
    const bytes = native.allocatedBytes(this.fd);
    if (bytes < 0) throw new FsError('EUCLEAN', 'the object is missing');
    return Math.max(0, bytes - PAGE_BYTES);
  }

  update(fields: Partial<Header>): void {
    writeFully(this.fd, [encodeHeader({ ...this.header, ...fields })], 0);
    Object.assign(this.header, fields);
  }

  /** Writing beyond a part that was cut off would turn that into a hole, which reads as zeros. */
  requireWhole(length = this.header.length): void {
    if (native.lseek(this.fd, 0, SEEK_END) < fileBytes(length))
      throw new FsError('EUCLEAN', 'the object has been cut short');
  }

  /** Takes over `sums`, which are as `sumsOf` gives them. */
  write(offset: number, data: Buffer, sums: Buffer): void {
    this.requireWhole();
    const start = floorBlock(offset);
    const blocks = start === offset && data.length % SUMMED_BYTES === 0 ? [data] : this.completed(offset, data, sums);
    this.intents.record(this.header, start, sums);
    try {
      writeBlocks(this.fd, start, blocks, sums);
    } catch (error) {
      this.adoptSums(start, sums);
      throw error;
    }
    const end = ceilBlock(offset + data.length);
    if (end > this.header.length) this.update({ length: end });
  }

  /** Gives each block its sum from `sums` if it matches that, after a write that may have stopped half-way. */
  adoptSums(offset: number, sums: Buffer): void {
    for (let at = 0; at < sums.length; at += SUM_BYTES, offset += SUMMED_BYTES) {
      const sum = sums.subarray(at, at + SUM_BYTES);
      const present = native.pread(this.fd, edges.first, dataPosition(offset), 0) === SUMMED_BYTES;
      if (present && sumsOf([edges.first]).equals(sum)) native.pwritev(this.fd, [sum], sumsPosition(offset));
    }
  }

  isSound(offset: number): boolean {
    return this.loadBlock(offset, edges.first);
  }

  /** Makes the range read as zeros, and frees its whole blocks. `onChange` hears of the parts that had data. */
  punch(offset: number, length: number, onChange: (offset: number, length: number) => void): void {
    this.requireWhole();
    const end = Math.min(offset + length, this.header.length);
    for (let at = nextData(this.fd, offset); at < end; at = nextData(this.fd, segmentEnd(at))) {
      const to = Math.min(end, segmentEnd(at));
      const first = Math.min(to, ceilBlock(at));
      const last = Math.max(first, floorBlock(to));
      onChange(at, to - at);
      this.writeZeros(at, first);
      this.writeZeros(last, to);
      if (first < last) this.free(first, last);
    }
  }

  /** The steps are in an order in which a kill leaves a sound object, and the truncation still to be done. */
  trim(length: number, trimSeq: number): void {
    const kept = Math.min(this.header.length, ceilBlock(length));
    this.requireWhole(kept);
    this.update({ length: kept });
    if (kept % SEGMENT_BYTES > 0 || kept === 0) {
      writeFully(this.fd, [Buffer.alloc(sumsBytes(segmentEnd(kept) - kept))], sumsPosition(kept));
    }
    ftruncateSync(this.fd, fileBytes(kept));
    if (length < kept) this.writeZeros(length, kept);
    this.update({ trimSeq });
  }

  /** Fills up the partial blocks at both ends from what is stored, and corrects their sums. */
  private completed(offset: number, data: Buffer, sums: Buffer): Buffer[] {
    const merge = (block: Buffer, at: number, part: Buffer): Buffer => {
      if (!this.loadBlock(floorBlock(at), block))
        throw new FsError('EUCLEAN', 'a block that is written in part fails its sum');
      block.set(part, at % SUMMED_BYTES);
      sums.set(sumsOf([block]), sumsBytes(floorBlock(at) - floorBlock(offset)));
      return block;
    };
    const from = Math.min(data.length, ceilBlock(offset) - offset);
    const to = from + floorBlock(data.length - from);
    const blocks = from > 0 ? [merge(edges.first, offset, data.subarray(0, from))] : [];
    if (to > from) blocks.push(data.subarray(from, to));
    if (to < data.length) blocks.push(merge(edges.last, offset + to, data.subarray(to)));
    return blocks;
  }

  private loadBlock(offset: number, block: Buffer): boolean {
    if (offset >= this.header.length) {
      block.set(ZERO_BLOCK);
      return true;
    }
    const sum = Buffer.allocUnsafe(SUM_BYTES);
    readBlocks(this.fd, offset, block, sum);
    return differingBlocks(sum, sumsOf([block])).length === 0;
  }

  /** Within one block. */
  private writeZeros(from: number, to: number): void {
    if (from < to) this.write(from, ZERO_BLOCK.subarray(0, to - from), Buffer.alloc(SUM_BYTES));
  }

  /** Whole blocks within one segment. */
  private free(from: number, to: number): void {
    const sums = Buffer.alloc(sumsBytes(to - from));
    this.intents.record(this.header, from, sums);
    const result = native.fallocate(this.fd, dataPosition(from), to - from, FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE);
    if (result === -ERRNO.EOPNOTSUPP) writeFully(this.fd, [Buffer.alloc(to - from)], dataPosition(from));
    else checked(result, 'punch a hole');
    writeFully(this.fd, [sums], sumsPosition(from));
  }
}
