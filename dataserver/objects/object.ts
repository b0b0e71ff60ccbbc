import { ftruncateSync, readFileSync } from 'node:fs';
import { checkSyscall, ERRNO, FsError } from '../../base/errno.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, native } from '../../base/native.js';
import { replaceFileSync } from '../../base/sync.js';
import type { HeaderUpdate } from '../../wire/calls/data.js';
import {
  CHECKSUM_BLOCK_BYTES,
  CHECKSUM_BYTES,
  checksumListBytes,
  checksumsOf,
  hasChecksums,
  ZERO_BLOCK,
} from '../../wire/checksums.js';
import { SHORT_LABEL_BYTES } from '../../wire/model/label.js';
import { nextData, readBlocks, writeBlocks, writeFully } from './blocks.js';
import type { Header } from './format.js';
import {
  ceilBlock,
  checksumsPosition,
  dataPosition,
  encodeHeader,
  fileBytes,
  floorBlock,
  HEADER_BYTES,
  PAGE_BYTES,
  PREALLOCATED,
  SEGMENT_BYTES,
  segmentEnd,
  VERSION_UNSURE,
} from './format.js';
import type { IntentFile } from './intent.js';

/** Scratch blocks for the two ends of an unaligned write. They can be shared because every change is synchronous. */
const edges = { first: Buffer.alloc(CHECKSUM_BLOCK_BYTES), last: Buffer.alloc(CHECKSUM_BLOCK_BYTES) };

/** Receives a file's size and the space that it occupies. */
const sizes = new Float64Array(2);

/** A label that does not fit beside the header is stored at this path. */
export const longLabelPath = (objectPath: string): string => `${objectPath}.label`;

/** What a client sends with each change, for the object's header. */
export type Change = HeaderUpdate & { generation: number };

/** One open object. Every change is synchronous, so none sees another half done. */
export class ObjectFile {
  /**
   * A lower bound on the space that the data occupies. Some file systems, such as ZFS, count new blocks only seconds
   * later.
   */
  private minAllocatedBytes = 0;
  private lastLabel: Buffer | undefined;
  /** The space that the file occupies, if the last write has only replaced data in a file without holes. */
  private bytesAfterOverwrite: number | undefined;

  constructor(
    readonly path: string,
    readonly fd: number,
    readonly header: Header,
    private readonly intents: IntentFile,
  ) {}

  /**
   * The space that the object occupies, not counting the header's page. Throws if someone else has deleted the file.
   */
  get allocatedBytes(): number {
    return Math.max(this.minAllocatedBytes, this.stat().occupiedBytes - PAGE_BYTES);
  }

  /** Like `allocatedBytes`, right after `write`. That usually knows the answer without a system call. */
  get allocatedBytesAfterWrite(): number {
    const bytes = this.bytesAfterOverwrite;
    return bytes === undefined ? this.allocatedBytes : Math.max(this.minAllocatedBytes, bytes - PAGE_BYTES);
  }

  /** Whether the object has data or space, so that its absence would be a loss. */
  get written(): boolean {
    return this.header.length > 0 || (this.header.flags & PREALLOCATED) !== 0;
  }

  /** The label, or null if the object has none. It carries its own checksum, which the reader verifies. */
  get label(): Buffer | null {
    const { labelBytes } = this.header;
    if (labelBytes === 0) return null;
    if (labelBytes <= SHORT_LABEL_BYTES) {
      const label = Buffer.alloc(labelBytes);
      return native.pread(this.fd, label, HEADER_BYTES, 0) === labelBytes ? label : null;
    }
    try {
      return readFileSync(longLabelPath(this.path));
    } catch {
      // An unreadable label counts as missing. The file's other objects have the same label.
      return null;
    }
  }

  /** Writes the header with these fields changed. It does not sync. */
  update(fields: Partial<Header>, shortLabel?: Buffer): void {
    const header = encodeHeader({ ...this.header, ...fields });
    writeFully(this.fd, shortLabel ? [header, shortLabel] : [header], 0);
    Object.assign(this.header, fields);
  }

  writeHeader(): void {
    this.update({});
  }

  /** Stores the label, unless the object has that of a later generation. `fields` go into the same write. */
  relabel(generation: number, label: Buffer, fields: Partial<Header> = {}): void {
    if (generation < this.header.generation || this.lastLabel?.equals(label)) return this.update(fields);
    const short = label.length <= SHORT_LABEL_BYTES;
    if (!short && !this.label?.equals(label)) replaceFileSync(longLabelPath(this.path), label);
    this.update({ ...fields, generation, labelBytes: label.length }, short ? label : undefined);
    this.lastLabel = label;
  }

  /**
   * Must be called after the change itself, so that the header never claims more than the object holds. Most writes
   * leave the header as it is.
   */
  updateHeaderAfter(change: Change, length = this.header.length): void {
    const { header } = this;
    const version = Math.max(header.version, change.version);
    // A writer that has not seen the last truncation has an outdated file size.
    const fileEnd = change.trimSeq < header.trimSeq ? header.fileEnd : Math.max(header.fileEnd, change.fileEnd);
    const flags = version > header.version ? header.flags & ~VERSION_UNSURE : header.flags;
    if (change.label) this.relabel(change.generation, change.label, { length, version, fileEnd, flags });
    else if (length > header.length || version > header.version || fileEnd > header.fileEnd)
      this.update({ length, version, fileEnd, flags });
  }

  /**
   * Throws if the file has lost its end. Writing beyond the lost part would turn it into a hole, which reads as zeros.
   */
  requireFullLength(length = this.header.length): { size: number; occupiedBytes: number } {
    const status = this.stat();
    if (status.size < fileBytes(length)) throw new FsError('EUCLEAN', "the object's file is too short");
    return status;
  }

  /** `checksums` must be as `checksumsOf` returns them for this offset. This may overwrite them. */
  write(offset: number, data: Buffer, checksums: Buffer, change?: Change): void {
    const { size, occupiedBytes } = this.requireFullLength();
    const isOverwrite = occupiedBytes >= size && offset + data.length <= this.header.length;
    this.bytesAfterOverwrite = isOverwrite ? occupiedBytes : undefined;
    const start = floorBlock(offset);
    const blocks =
      start === offset && data.length % CHECKSUM_BLOCK_BYTES === 0
        ? [data]
        : this.mergePartialBlocks(offset, data, checksums);
    this.intents.record(this.header, start, checksums);
    try {
      writeBlocks(this.fd, start, blocks, checksums);
    } catch (error) {
      this.applyMatchingChecksums(start, checksums);
      throw error;
    }
    const end = ceilBlock(offset + data.length);
    const { length } = this.header;
    this.minAllocatedBytes = Math.max(end - start, this.minAllocatedBytes + Math.max(0, end - Math.max(start, length)));
    if (change) this.updateHeaderAfter(change, Math.max(end, length));
    else if (end > length) this.update({ length: end });
  }

  /** After a write that may have stopped half-way, stores the new checksum of each block whose data matches it. */
  applyMatchingChecksums(offset: number, checksums: Buffer): void {
    for (let at = 0; at < checksums.length; at += CHECKSUM_BYTES, offset += CHECKSUM_BLOCK_BYTES) {
      const checksum = checksums.subarray(at, at + CHECKSUM_BYTES);
      const present = native.pread(this.fd, edges.first, dataPosition(offset), 0) === CHECKSUM_BLOCK_BYTES;
      // If this write fails too, the block just keeps failing its old checksum.
      if (present && checksumsOf([edges.first]).equals(checksum))
        native.pwritev(this.fd, [checksum], checksumsPosition(offset));
    }
  }

  isIntact(offset: number): boolean {
    return this.loadBlock(offset, edges.first);
  }

  /** Makes the range read as zeros, and frees its whole blocks. `onChange` is called for each part that had data. */
  punch(offset: number, length: number, onChange?: (offset: number, length: number) => void): void {
    this.requireFullLength();
    const end = Math.min(offset + length, this.header.length);
    for (let at = nextData(this.fd, offset); at < end; at = nextData(this.fd, segmentEnd(at))) {
      const to = Math.min(end, segmentEnd(at));
      const first = Math.min(to, ceilBlock(at));
      const last = Math.max(first, floorBlock(to));
      onChange?.(at, to - at);
      this.writeZeros(at, first);
      this.writeZeros(last, to);
      if (first < last) this.free(first, last);
    }
  }

  /**
   * The order of the steps matters: a kill between any two leaves an intact object, with the truncation still to do.
   */
  truncate(length: number, trimSeq: number, fileEnd = 0): void {
    this.minAllocatedBytes = 0;
    const kept = Math.min(this.header.length, ceilBlock(length));
    this.requireFullLength(kept);
    this.update({ length: kept });
    if (kept % SEGMENT_BYTES > 0 || kept === 0) {
      writeFully(this.fd, [Buffer.alloc(checksumListBytes(segmentEnd(kept) - kept))], checksumsPosition(kept));
    }
    ftruncateSync(this.fd, Math.max(PAGE_BYTES, fileBytes(kept)));
    if (length < kept) this.writeZeros(length, kept);
    this.update({ trimSeq, truncatedSeq: trimSeq, fileEnd });
  }

  private stat(): { size: number; occupiedBytes: number } {
    if (native.sizes(this.fd, sizes) < 0) throw new FsError('EUCLEAN', 'the object is missing');
    return { size: sizes[0] ?? 0, occupiedBytes: sizes[1] ?? 0 };
  }

  /** Completes the partial blocks at both ends of a write with the stored data, and corrects their `checksums`. */
  private mergePartialBlocks(offset: number, data: Buffer, checksums: Buffer): Buffer[] {
    const merge = (block: Buffer, at: number, part: Buffer): Buffer => {
      if (!this.loadBlock(floorBlock(at), block))
        throw new FsError('EUCLEAN', 'the write covers part of a block that fails its checksum');
      block.set(part, at % CHECKSUM_BLOCK_BYTES);
      checksums.set(checksumsOf([block]), checksumListBytes(floorBlock(at) - floorBlock(offset)));
      return block;
    };
    const from = Math.min(data.length, ceilBlock(offset) - offset);
    const to = from + floorBlock(data.length - from);
    const blocks = from > 0 ? [merge(edges.first, offset, data.subarray(0, from))] : [];
    if (to > from) blocks.push(data.subarray(from, to));
    if (to < data.length) blocks.push(merge(edges.last, offset + to, data.subarray(to)));
    return blocks;
  }

  /** Reads one block into `block`, and returns whether it passes its checksum. */
  private loadBlock(offset: number, block: Buffer): boolean {
    if (offset >= this.header.length) {
      block.set(ZERO_BLOCK);
      return true;
    }
    const checksum = Buffer.allocUnsafe(CHECKSUM_BYTES);
    readBlocks(this.fd, offset, block, checksum);
    return hasChecksums(block, checksum);
  }

  /** The range must lie within one block. */
  private writeZeros(from: number, to: number): void {
    if (from < to) this.write(from, ZERO_BLOCK.subarray(0, to - from), Buffer.alloc(CHECKSUM_BYTES));
  }

  /** The range must be whole blocks within one segment. */
  private free(from: number, to: number): void {
    this.minAllocatedBytes = 0;
    const checksums = Buffer.alloc(checksumListBytes(to - from));
    this.intents.record(this.header, from, checksums);
    const result = native.fallocate(this.fd, dataPosition(from), to - from, FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE);
    if (result === -ERRNO.EOPNOTSUPP) writeFully(this.fd, [Buffer.alloc(to - from)], dataPosition(from));
    else checkSyscall(result, 'punch a hole');
    writeFully(this.fd, [checksums], checksumsPosition(from));
  }
}
